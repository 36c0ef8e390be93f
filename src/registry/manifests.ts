import { Failure } from "../core/errors.ts";

/** The media types that dbuild writes or tells apart. */
export const MEDIA_TYPES = {
  manifest: "application/vnd.oci.image.manifest.v1+json",
  index: "application/vnd.oci.image.index.v1+json",
  dockerManifest: "application/vnd.docker.distribution.manifest.v2+json",
  dockerList: "application/vnd.docker.distribution.manifest.list.v2+json",
} as const;

/** A pointer to a blob or a manifest. */
export interface Descriptor {
  readonly mediaType: string;
  readonly digest: string;
  readonly size: number;
  readonly artifactType?: string;
  readonly platform?: { readonly architecture: string; readonly os: string };
  readonly annotations?: Readonly<Record<string, string>>;
}

/** The fields of an image manifest or a manifest list that dbuild reads. Only a list has `manifests`. */
export interface ManifestFields {
  readonly mediaType?: string;
  readonly artifactType?: string;
  readonly config?: Descriptor;
  readonly layers?: readonly Descriptor[];
  readonly manifests?: readonly Descriptor[];
  readonly subject?: Descriptor;
  readonly annotations?: Readonly<Record<string, string>>;
}

/** A manifest or list, exactly as a registry holds it. */
export interface Manifest extends ManifestFields {
  readonly text: string;
  readonly mediaType: string;
  readonly digest: string;
  readonly size: number;
}

/** The digest of some content. */
export async function digestOf(content: string | Uint8Array<ArrayBuffer>): Promise<string> {
  const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
  return `sha256:${new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).toHex()}`;
}

/** Reads a manifest's text. */
export async function parseManifest(text: string): Promise<Manifest> {
  let fields: ManifestFields;
  try {
    fields = { ...JSON.parse(text) };
  } catch {
    throw new Failure("the registry answered with something other than a manifest");
  }
  const mediaType = fields.mediaType ?? (fields.manifests ? MEDIA_TYPES.index : MEDIA_TYPES.manifest);
  return { ...fields, text, mediaType, digest: await digestOf(text), size: new TextEncoder().encode(text).length };
}

/** Makes a manifest. The same fields always give the same digest. */
export function makeManifest(fields: ManifestFields): Promise<Manifest> {
  return parseManifest(JSON.stringify({ schemaVersion: 2, ...fields }));
}

/** The descriptor that points to a manifest. */
export function describeManifest({ mediaType, digest, size }: Manifest): Descriptor {
  return { mediaType, digest, size };
}

/** The hash in a digest, which is safe as a file's name. Throws if the digest is malformed. */
export function hexOf(digest: string): string {
  const hex = /^sha256:([0-9a-f]{64})$/.exec(digest)?.[1];
  if (!hex) throw new Failure("the registry holds a manifest with a malformed digest");
  return hex;
}
