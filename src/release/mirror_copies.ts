// Docker Hub counts each manifest that is fetched as a pull, but tells its digest for free. So the project's own
// registry keeps copies of the mirror's manifests. A copy is used only for the digest that its own text has.

import { allFinished } from "../core/concurrency.ts";
import { ignoreFailure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import type { RegistryClient } from "../registry/client.ts";
import { cacheManifest, parseManifest } from "../registry/manifests.ts";
import { Snapshot } from "../registry/snapshot.ts";
import type { Artifact, Release } from "./artifacts.ts";
import { readMirrorCopies, writeMirrorCopies } from "./records.ts";

/** Fills the cache with the mirror's manifests for a release. Without a copy, the mirror itself is asked. */
export async function loadMirrorCopies(own: Snapshot, release: Release): Promise<void> {
  await allFinished(release.map(({ manifest }) =>
    readMirrorCopies(own, manifest.digest)
      .then((texts) => texts.map(parseManifest).forEach(cacheManifest))
      .catch(ignoreFailure)
  ));
}

/** Stores copies of what the mirror now has for some artifacts. Returns whether it wrote anything. */
export async function saveMirrorCopies(
  artifacts: readonly Artifact[],
  { primary, mirror }: { primary: RegistryClient; mirror: RegistryClient },
): Promise<boolean> {
  const [own, theirs] = [new Snapshot(primary), new Snapshot(mirror)];
  // Signing a list also signs its images.
  const digests = unique(
    artifacts.flatMap((artifact) => [artifact, ...artifact.images]).map(({ manifest }) => manifest.digest),
  );
  const written = await allFinished(digests.map(async (digest) => {
    const tag = digest.replace(":", "-");
    const texts = (await allFinished([`${tag}.sig`, tag].map((at) => theirs.manifest(at)))).flatMap((found) =>
      found?.text ?? []
    );
    const isNew = texts.join() !== (await readMirrorCopies(own, digest).catch(ignoreFailure) ?? []).join();
    if (isNew) await writeMirrorCopies(primary, { digest, texts });
    return isNew;
  }));
  return written.includes(true);
}
