// Docker Hub counts each manifest that is fetched as a pull, but tells its digest for free. So the project's own
// registry keeps the mirror's manifests too, by digest and without a tag, and they are read from there.

import { allFinished } from "../../core/concurrency.ts";
import { ignoreFailure } from "../../core/errors.ts";
import { unique } from "../../core/text.ts";
import { indexTag } from "../../registry/attachments.ts";
import type { RegistryClient } from "../../registry/client.ts";
import type { Artifact } from "./artifacts.ts";

type Clients = Record<"primary" | "mirror", RegistryClient>;

async function copy(at: string, { primary, mirror }: Clients): Promise<void> {
  const manifest = await mirror.manifest(at);
  if (!manifest || manifest.manifests?.length === 0 || await primary.holds(manifest.digest)) return;
  // A registry refuses an index whose entries it lacks, and a signature for the mirror's name is only there.
  await allFinished((manifest.manifests ?? []).map(({ digest }) => copy(digest, { primary, mirror })));
  const parts = [...manifest.config ? [manifest.config] : [], ...manifest.layers ?? []];
  const blobs = await allFinished(parts.map(async (part) => [part.digest, await mirror.blob(part, manifest)] as const));
  await primary.use((access) => access.put(manifest, { at: manifest.digest, blobs: new Map(blobs) }));
}

/** Copies the mirror's lists of signatures and attachments. Where that fails, the mirror itself is asked later. */
export async function saveMirrorCopies(artifacts: readonly Artifact[], clients: Clients): Promise<void> {
  // Signing a list also signs its images.
  const signed = artifacts.flatMap((artifact) => [artifact, ...artifact.images]);
  const tags = unique(signed.map(({ manifest }) => indexTag(manifest.digest)));
  await allFinished(tags.flatMap((tag) => [`${tag}.sig`, tag]).map((tag) => copy(tag, clients).catch(ignoreFailure)));
}
