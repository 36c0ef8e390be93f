import { join, resolve } from "node:path";
import { type Arch, ociArch } from "../../core/arch.ts";
import { Failure } from "../../core/errors.ts";
import { isFile } from "../../core/files.ts";
import { type Finished, run, type RunOptions, stdoutOf } from "../../core/process.ts";
import { lostStoreRace, withRetries } from "../retries.ts";
import { runBuild } from "./build_traces.ts";
import { type Engine, pairFlags, podmanOutput, removing, repeatFlag } from "./engine.ts";
import { privateContext } from "./secret_context.ts";

/** A build from the user's Containerfile. */
export interface BuildRequest {
  readonly dir: string;
  readonly containerfile: string;
  /** What to build in place of that file's own text, and the ignore file that podman then cannot find by its name. */
  readonly substitute?: { readonly text: string; readonly ignoreFile?: string };
  readonly arch: Arch;
  readonly args: Readonly<Record<string, string>>;
  readonly labels: Readonly<Record<string, string>>;
  /** Secret ids and their values. */
  readonly secrets: Readonly<Record<string, string>>;
  /** `host:container` folders, which are created on the host if need be. */
  readonly volumes: readonly string[];
  readonly noCache: boolean;
  /** Cached layers from before this moment, on the clock of `performance.now()`, are not used. */
  readonly cacheSince?: number;
  /** Whether podman may pull an image that the store lacks. */
  readonly mayPull: boolean;
  readonly onLine: (line: string) => void;
}

async function build(engine: Engine, job: { action: string; flags: string[] } & RunOptions): Promise<string> {
  const idFile = engine.session.workspace.write("image-id", "");
  const attempt = (): Promise<Finished> => runBuild(engine, [`--iidfile=${idFile}`, ...job.flags, "."], job);
  const retrying = { action: job.action, signal: engine.session.signal, causes: [lostStoreRace] };
  podmanOutput(job.action, await withRetries(attempt, retrying));
  const id = /[0-9a-f]{64}/.exec(Deno.readTextFileSync(idFile))?.[0];
  if (!id) throw new Failure(`cannot ${job.action}: podman named no image`);
  return id;
}

function fileFlags({ session }: Engine, { dir, containerfile, substitute }: BuildRequest, cwd: string): string[] {
  if (!substitute) return [`--file=${isFile(join(cwd, containerfile)) ? containerfile : resolve(dir, containerfile)}`];
  const file = `--file=${session.workspace.write("Containerfile", substitute.text)}`;
  return substitute.ignoreFile ? [file, `--ignorefile=${substitute.ignoreFile}`] : [file];
}

function cacheFlags({ noCache, cacheSince }: BuildRequest): string[] {
  if (noCache) return ["--no-cache"];
  // An age, unlike a time, means the same on a host whose clock differs from ours.
  return cacheSince === undefined ? [] : [`--cache-ttl=${Math.ceil(performance.now() - cacheSince)}ms`];
}

/** Builds an image without naming it, and returns its ID. */
export async function buildImage(engine: Engine, request: BuildRequest): Promise<string> {
  // Files, unlike the environment, get through doas and sudo.
  const secrets = Object.entries(request.secrets)
    .map(([id, value]) => `id=${id},src=${engine.session.workspace.write("secret", value)}`);
  if (request.volumes.length > 0) {
    const folders = request.volumes.map((volume) => volume.replace(/:.*/s, ""));
    const options = { ...removing(), privilege: engine.privilege };
    stdoutOf("create the cache folders", await run(["mkdir", "-p", "--", ...folders], options));
  }
  using copy = engine.connection && secrets.length > 0 ? await privateContext(request.dir, engine.session) : undefined;
  const cwd = copy?.dir ?? request.dir;
  return await build(engine, {
    action: `build ${request.containerfile}`,
    cwd,
    onLine: request.onLine,
    flags: [
      ...fileFlags(engine, request, cwd),
      "--network=host",
      ...(request.arch === engine.arch ? [] : [`--platform=${engine.os}/${ociArch(request.arch)}`]),
      ...cacheFlags(request),
      ...(request.mayPull ? [] : ["--pull=never"]),
      ...pairFlags("--build-arg", request.args),
      ...pairFlags("--label", request.labels),
      ...repeatFlag("--secret", secrets),
      ...repeatFlag("--volume", request.volumes),
    ],
  });
}

/** What to add to an image that is already built. */
export interface Amendment {
  readonly id: string;
  /** The name that the result gets. */
  readonly reference: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly annotations: Readonly<Record<string, string>>;
  /** Files by name, and the folder of the image that they go to. */
  readonly files?: { readonly into: string; readonly contents: Readonly<Record<string, string>> };
}

/** Derives an image with a build that runs nothing, which works remotely and for any architecture. */
export function amendImage(
  engine: Engine,
  { id, reference, labels = {}, annotations, files }: Amendment,
): Promise<string> {
  const context = engine.session.workspace.folder("amend");
  Deno.writeTextFileSync(join(context, "Containerfile"), `FROM ${id}\n${files ? `COPY files/ ${files.into}/\n` : ""}`);
  Deno.mkdirSync(join(context, "files"));
  for (const [name, content] of Object.entries(files?.contents ?? {})) {
    Deno.writeTextFileSync(join(context, "files", name), content, { mode: 0o644 });
  }
  return build(engine, {
    action: `label ${reference}`,
    cwd: context,
    flags: [
      "--quiet",
      "--pull=never",
      // The layer cache does not look at annotations.
      "--no-cache",
      `--tag=${reference}`,
      ...pairFlags("--label", labels),
      ...pairFlags("--annotation", annotations),
    ],
  });
}
