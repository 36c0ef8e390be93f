import { Hosts } from "../../builders/hosts.ts";
import type { HostSelection } from "../../builders/connections.ts";
import { journalName } from "../../builders/sweep.ts";
import { type Arch, HOST_ARCH, parseArch } from "../../core/arch.ts";
import { Failure } from "../../core/errors.ts";
import { stat } from "../../core/files.ts";
import { which } from "../../core/system.ts";
import { scanStored, systemOf } from "../../inventory/built.ts";
import { describePublished, describeStored, type Description } from "../../inventory/description.ts";
import { readDocument } from "../../inventory/documents.ts";
import { scannedContents } from "../../inventory/inventory.ts";
import { publishedContents } from "../../inventory/published.ts";
import { parseReference, remoteName } from "../../project/names.ts";
import type { Registry } from "../../project/registry.ts";
import type { Registries } from "../../registry/registries.ts";
import { inspectImage } from "../../tools/podman/images.ts";

/** How to read what an operand names. */
export interface SourceOptions {
  readonly registries: Registries;
  readonly own: Registry;
  readonly arch?: Arch;
  readonly hosts: HostSelection;
  readonly applications?: boolean;
  /** Leave out its packages, for which the image may have to be fetched. */
  readonly isBare?: boolean;
  /** Where to look first. By default, a name with a host asks the registry first. */
  readonly prefers?: "store" | "registry";
}

/** The image of this name in the first store that has it. */
export async function fromStore(
  reference: string,
  { registries, hosts, applications, isBare }: SourceOptions,
): Promise<Description | undefined> {
  if (!which("podman")) return undefined;
  const { session } = registries;
  for (const engine of (await Hosts.open(session, hosts)).engines) {
    session.workspace.record("hosts", journalName(engine));
    const image = await inspectImage(engine, reference);
    if (!image) continue;
    const described = describeStored(reference, { engine, image });
    if (isBare) return described;
    const stored = { engine, image, arch: described.arch ?? HOST_ARCH, parent: described.config?.parent?.id };
    const scan = applications ? await scanStored(stored) : undefined;
    return { ...described, contents: { ...await systemOf(stored), ...scannedContents(scan) } };
  }
  return undefined;
}

async function fromRegistry(
  reference: string,
  { registries, own, arch, applications, isBare }: SourceOptions,
): Promise<Description | undefined> {
  const name = remoteName(reference);
  if (!name) return undefined;
  const snapshot = registries.snapshot(name.repository, own);
  const top = await snapshot.manifest(name.at);
  const only = top && !top.manifests ? parseArch((await snapshot.client.config(top)).architecture) : undefined;
  const image = await snapshot.image(name.at, arch ?? only ?? HOST_ARCH);
  if (!image) return undefined;
  const described = describePublished(reference, image);
  if (isBare) return described;
  const parentLayers = (): Promise<number | undefined> => Promise.resolve(described.config?.parent?.layers);
  return { ...described, contents: await publishedContents(image, { applications, parentLayers }) };
}

/** Whether an operand is a file, or looks like one that is missing. */
export function isDocument(operand: string): boolean {
  return /^[./]|\.json$/.test(operand) || (stat(operand)?.isDirectory === false);
}

/** The images that an operand names: those in an SBOM file, one in a registry, or one in the store. */
export async function describeOperand(operand: string, options: SourceOptions): Promise<Description[]> {
  if (isDocument(operand)) return await readDocument(operand);
  const reference = operand.replace(/^docker:\/\//, "");
  // A stored copy of a published tag may be old, so a name with a host asks the registry first.
  const hasHost = /^[^/]*[.:][^/]*\//.test(reference) && !parseReference(reference).tag?.startsWith("build-");
  const prefers = options.prefers ?? (hasHost ? "registry" : "store");
  const both = prefers === "registry" ? [fromRegistry, fromStore] : [fromStore, fromRegistry];
  const places = reference === operand ? both : [fromRegistry];
  for (const place of places) {
    const found = await place(reference, options);
    if (found) return [found];
  }
  throw new Failure(`there is no file or image ${operand}${options.arch ? ` for ${options.arch}` : ""}`);
}
