import { createHash } from "node:crypto";
import { CacheEntry } from "../core/cache.ts";
import { Failure } from "../core/errors.ts";
import { sumOf } from "../core/text.ts";
import { type Descriptor, type ManifestFields, parseManifestFields } from "./schemas.ts";

/** The media types that dbuild writes or tells apart. */
export const MEDIA_TYPES = {
  manifest: "application/vnd.oci.image.manifest.v1+json",
  index: "application/vnd.oci.image.index.v1+json",
  dockerManifest: "application/vnd.docker.distribution.manifest.v2+json",
  dockerList: "application/vnd.docker.distribution.manifest.list.v2+json",
} as const;

/** A manifest or list, exactly as a registry holds it. */
export interface Manifest extends ManifestFields {
  readonly text: string;
  readonly mediaType: string;
  readonly digest: string;
  readonly size: number;
}

/** The digest of some content. */
export function digestOf(content: string | Uint8Array): string {
  return `sha256:${createHash("sha256").update(content).digest("hex")}`;
}

/** Reads a manifest's text. */
export function parseManifest(text: string): Manifest {
  const fields = parseManifestFields(text);
  const mediaType = fields.mediaType ?? (fields.manifests ? MEDIA_TYPES.index : MEDIA_TYPES.manifest);
  return { ...fields, text, mediaType, digest: digestOf(text), size: new TextEncoder().encode(text).length };
}

const seen = new Map<string, Manifest>();

/** The manifest of a digest, if this or an earlier run has read it. That does not show that a registry still holds it. */
export function cachedManifest(digest: string): Manifest | undefined {
  const text = seen.has(digest) ? undefined : new CacheEntry<string>("manifests", digest).value;
  if (typeof text === "string" && digestOf(text) === digest) seen.set(digest, parseManifest(text));
  return seen.get(digest);
}

/** Keeps a manifest under its digest. */
export function cacheManifest(manifest: Manifest): void {
  if (!seen.has(manifest.digest)) new CacheEntry<string>("manifests", manifest.digest).write(manifest.text);
  seen.set(manifest.digest, manifest);
}

/** Makes a manifest. The same fields always give the same digest. */
export function makeManifest(fields: ManifestFields): Manifest {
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

/** The bytes of an image's layers that a user who has an earlier image must download. */
export function downloadSize(before: Pick<Manifest, "layers">, after: Pick<Manifest, "layers">): number {
  const sizes = new Map(after.layers?.map(({ digest, size }) => [digest, size]));
  for (const { digest } of before.layers ?? []) sizes.delete(digest);
  return sumOf(sizes.values());
}
