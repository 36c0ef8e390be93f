import { type Arch, parseArch } from "../core/arch.ts";
import { Failure } from "../core/errors.ts";
import { type RawManifest, rawManifest, referenceTo } from "../tools/skopeo.ts";
import type { Publisher } from "./publisher.ts";

const OCI_MANIFEST = "application/vnd.oci.image.manifest.v1+json";
const OCI_INDEX = "application/vnd.oci.image.index.v1+json";

interface Manifest {
  mediaType?: string;
  config?: { digest: string };
  manifests?: { digest: string; platform?: { architecture: string } }[];
}

interface Config {
  os: string;
  architecture: string;
  config?: { Labels?: Record<string, string> | null };
}

/** An image that a registry holds. */
export interface RemoteImage {
  readonly manifest: RawManifest;
  readonly os: string;
  /** The OCI name. */
  readonly architecture: string;
  readonly labels: Readonly<Record<string, string>>;
}

/** The fields of a manifest or list that dbuild reads. */
export function parseManifest({ text }: RawManifest): Manifest {
  return JSON.parse(text) as Manifest;
}

/** The image of one architecture under a tag, be it the tag's own or an entry of its list. */
export async function findImage(
  { skopeo, primary }: Publisher,
  { tag, arch }: { tag: string; arch: Arch },
): Promise<RemoteImage | undefined> {
  let manifest = await skopeo.manifest(primary, tag);
  const entries = manifest && parseManifest(manifest).manifests;
  if (entries) {
    const entry = entries.find(({ platform }) => parseArch(platform?.architecture ?? "") === arch);
    manifest = entry && await skopeo.manifest(primary, entry.digest);
  }
  if (!manifest) return undefined;
  const text = await skopeo.config(primary, manifest.digest);
  if (!text) throw new Failure(`${referenceTo(primary, tag)} has lost its config; push it again`);
  const { os, architecture, config } = JSON.parse(text) as Config;
  // The config decides, not the tag's name: older tools put images under the wrong suffix.
  return parseArch(architecture) === arch ? { manifest, os, architecture, labels: config?.Labels ?? {} } : undefined;
}

/** An OCI list of images. The same images always give the same digest. */
export function makeList(
  images: readonly RemoteImage[],
  annotations: Readonly<Record<string, string>>,
): Promise<RawManifest> {
  const manifests = images.map(({ manifest, os, architecture }) => ({
    mediaType: parseManifest(manifest).mediaType ?? OCI_MANIFEST,
    digest: manifest.digest,
    size: manifest.size,
    platform: { architecture, os },
  }));
  const annotated = Object.keys(annotations).length > 0 && { annotations };
  return rawManifest(JSON.stringify({ schemaVersion: 2, mediaType: OCI_INDEX, manifests, ...annotated }));
}
