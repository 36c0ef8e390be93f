import { join } from "node:path";
import { type Arch, ociArch } from "../../core/arch.ts";
import { remove } from "../../core/files.ts";
import { labelOf } from "../../core/labels.ts";
import type { Finished, RunOptions } from "../../core/process.ts";
import { unique } from "../../core/text.ts";
import { lostStoreRace, withRetries } from "../retries.ts";
import { watchTransfer } from "../transfer.ts";
import { type Engine, podman, podmanList, podmanOutput, removing, UNLIMITED } from "./engine.ts";

/** How an image asks to be run, in the words of its config. */
export interface RunSettings {
  readonly User?: string;
  readonly Env?: readonly string[] | null;
  readonly Entrypoint?: readonly string[] | null;
  readonly Cmd?: readonly string[] | null;
  readonly ExposedPorts?: object | null;
  readonly Volumes?: object | null;
  readonly WorkingDir?: string;
  readonly StopSignal?: string;
}

/** An image in an engine's store. */
export interface Image {
  /** The digest of its config, without `sha256:`. */
  readonly id: string;
  readonly digest: string;
  /** The OCI name. */
  readonly architecture: string;
  /** That of its app, from its label. */
  readonly version?: string;
  readonly created: number;
  readonly names: readonly string[];
  readonly size: number;
  readonly settings: RunSettings;
  /** Its health check, which only an image in Docker's format has. */
  readonly healthcheck?: readonly string[];
  /** The digests of its layers, uncompressed. */
  readonly layers: readonly string[];
  readonly labels: Readonly<Record<string, string>>;
  readonly annotations: Readonly<Record<string, string>>;
  /** The commands that made its layers. */
  readonly history: readonly string[];
}

interface Inspected {
  Id: string;
  RepoTags: string[] | null;
  Digest: string;
  Architecture: string;
  Created: string;
  Size: number;
  Config: RunSettings | null;
  Healthcheck?: { Test?: string[] | null } | null;
  RootFS: { Layers: string[] | null };
  History: { created_by?: string }[] | null;
  Annotations: Record<string, string> | null;
  Labels: Record<string, string> | null;
}

type Command = RunOptions & { action: string; args: string[] };

/** Runs podman, and again if it loses a race with another for the store. */
function onStore(engine: Engine, { action, args, ...options }: Command): Promise<Finished> {
  const retrying = { action, signal: engine.session.signal, causes: [lostStoreRace] };
  return withRetries(() => podman(engine, args, options), retrying);
}

async function inspect(engine: Engine, references: readonly string[]): Promise<Image[]> {
  const action = `inspect ${references.join(", ")}`;
  const finished = await onStore(engine, { action, args: ["image", "inspect", ...references], interruptible: true });
  // podman prints those that it found, and then fails for the others.
  const someAreMissing = /image not known|no such image/i.test(finished.tail.at(-1) ?? "");
  return podmanList<Inspected>(action, someAreMissing ? { ...finished, code: 0 } : finished).map(toImage);
}

/** An image from what `podman image inspect` says. */
export function toImage(found: Inspected): Image {
  return {
    id: found.Id,
    digest: found.Digest,
    architecture: found.Architecture,
    version: labelOf(found.Labels ?? {}, "version"),
    // A config need not have a date.
    created: Date.parse(found.Created) || 0,
    names: found.RepoTags ?? [],
    size: found.Size,
    settings: found.Config ?? {},
    healthcheck: found.Healthcheck?.Test ?? undefined,
    layers: found.RootFS.Layers ?? [],
    labels: found.Labels ?? {},
    annotations: found.Annotations ?? {},
    history: found.History?.map(({ created_by = "" }) => created_by) ?? [],
  };
}

/** The image of this name or ID, or undefined when the store lacks it. Nothing is pulled. */
export async function inspectImage(engine: Engine, reference: string): Promise<Image | undefined> {
  return (await inspect(engine, [reference]))[0];
}

/** Those of these full names that the store has, with their images. One call, since each costs a podman. */
export async function inspectImages(engine: Engine, references: readonly string[]): Promise<Map<string, Image>> {
  const found = await inspect(engine, references);
  return new Map(references.flatMap((reference) => {
    const stored = reference.replace(/^docker\.io\/(?=[^/]+$)/, "$&library/");
    const match = found.find(({ names }) => names.includes(stored));
    return match ? [[reference, match]] : [];
  }));
}

/** An image as `podman images` gives it. */
export interface ListedImage {
  Id: string;
  ParentId: string;
  /** The names that it has or has had. */
  History?: string[] | null;
  Containers: number;
  Names?: string[] | null;
  Created: number;
  Labels: Record<string, string> | null;
}

/** The images of a store. `withSteps` adds those between the steps of builds. */
export async function listAll(engine: Engine, { withSteps = false } = {}): Promise<ListedImage[]> {
  const args = ["images", "--format=json", ...withSteps ? ["--all"] : []];
  return podmanList("list images", await onStore(engine, { action: "list images", args }));
}

/** Every name in the store, sorted. */
export async function imageNames(engine: Engine): Promise<string[]> {
  // podman repeats an image for each of its names, and gives all the names each time.
  return unique((await listAll(engine)).flatMap((image) => image.Names ?? [])).sort();
}

/** Gives an image more names. */
export async function tagImage(engine: Engine, id: string, references: readonly string[]): Promise<void> {
  for (const reference of references) podmanOutput(`tag ${reference}`, await podman(engine, ["tag", id, reference]));
}

/** Removes a name, and its image too when no other name or container holds it. */
export async function removeImage(engine: Engine, reference: string): Promise<void> {
  podmanOutput(`remove ${reference}`, await podman(engine, ["rmi", "--ignore", reference], removing()));
}

/** Takes a name from whichever image has it, if any does. */
export async function untagImage(engine: Engine, reference: string): Promise<void> {
  await podman(engine, ["untag", reference, reference]);
}

/** Runs a podman that talks to a registry, and again after a transient fault or a stall. */
function transfer(engine: Engine, { action, args, ...more }: Command): Promise<Finished> {
  const watched = { action, signal: engine.session.signal, isRemote: engine.connection !== undefined };
  const attempt = (): Promise<Finished> =>
    watchTransfer((options) => podman(engine, args, { ...more, ...options }), watched);
  return withRetries(attempt, watched);
}

/** Pulls an image, which moves only the layers that the store lacks. Any exit code is a result. */
export function pullImage(
  engine: Engine,
  { reference, platform, authFile }: { reference: string; platform?: string; authFile?: string },
): Promise<Finished> {
  const flags = [...platform ? [`--platform=${platform}`] : [], ...authFile ? [`--authfile=${authFile}`] : []];
  return transfer(engine, { action: `pull ${reference}`, args: ["pull", "--quiet", ...flags, "--", reference] });
}

/** Pushes an image by its ID, and without a tag if none is given. An old remote client cannot tell the digest. */
export async function pushImage(
  engine: Engine,
  push: { id: string; repository: string; tag?: string; authFile?: string; onLine?(line: string): void },
): Promise<Finished & { digest?: string; needsTag: boolean }> {
  const digestFile = join(engine.session.workspace.folder("push"), "digest");
  // Made by us, so that we can still read it after root has written it.
  Deno.writeTextFileSync(digestFile, "");
  const destination = push.repository + (push.tag ? `:${push.tag}` : "@@unknown-digest@@");
  const flags = [...push.onLine ? [] : ["--quiet"], ...push.authFile ? [`--authfile=${push.authFile}`] : []];
  const args = ["push", ...flags, `--digestfile=${digestFile}`, push.id, destination];
  const action = `push to ${push.repository}`;
  const finished = await transfer(engine, { action, args, interruptible: true, onLine: push.onLine });
  const digest = Deno.readTextFileSync(digestFile).trim() || undefined;
  // podman learnt this form in 4.8.
  const isTooOld = finished.code === 0
    ? !digest
    : /invalid (reference format|image name)/i.test(finished.tail.join("\n"));
  return { ...finished, digest, needsTag: !push.tag && isTooOld };
}

/** Copies an image from one engine's store to another's, through a file on this machine. It keeps its ID. */
export async function copyImage(id: string, { from, to }: { from: Engine; to: Engine }): Promise<void> {
  const folder = from.session.workspace.folder("copy");
  const archive = join(folder, "image.tar");
  try {
    const save = ["save", "--quiet", "--format=oci-archive", `--output=${archive}`, id];
    podmanOutput(`read the image from ${from.name}`, await podman(from, save, UNLIMITED));
    const action = `copy the image to ${to.name}`;
    podmanOutput(action, await onStore(to, { action, args: ["load", "--quiet", `--input=${archive}`], ...UNLIMITED }));
  } finally {
    remove(folder);
  }
}

/** Writes an image into a folder of this machine, as an OCI layout. */
export async function saveImage(
  engine: Engine,
  { id, dir, isPacked }: { id: string; dir: string; isPacked: boolean },
): Promise<void> {
  const args = ["save", "--quiet", "--format=oci-dir", ...isPacked ? [] : ["--uncompressed"], `--output=${dir}`, id];
  podmanOutput("read the image's layers", await podman(engine, args, UNLIMITED));
}

/** Makes a nameless image whose only layer is a tar archive, and returns its ID. */
export async function importImage(engine: Engine, { archive, arch }: { archive: string; arch: Arch }): Promise<string> {
  const args = ["import", "--quiet", `--os=${engine.os}`, `--arch=${ociArch(arch)}`, archive];
  return podmanOutput("import its files", await podman(engine, args, UNLIMITED)).trim().replace("sha256:", "");
}

/** Brings the one image of an OCI layout into the local store. */
export async function loadLayout(engine: Engine, dir: string): Promise<void> {
  const action = "store the image's new layers";
  // A relative path, because podman would take a colon in it for the start of a name.
  podmanOutput(action, await onStore(engine, { action, args: ["pull", "--quiet", "oci:."], ...UNLIMITED, cwd: dir }));
}
