import { allFinished, Slots } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { which } from "../core/system.ts";
import { podmanOutput } from "../tools/podman/engine.ts";
import { pushImage } from "../tools/podman/images.ts";
import { withRetries } from "../tools/registry_retry.ts";
import { referenceTo } from "../tools/skopeo.ts";
import { parseManifest } from "./manifests.ts";
import type { Publisher } from "./publisher.ts";
import type { Release } from "./release.ts";

const READS_AT_ONCE = 6;

/** Pushes the image itself, by its ID, and returns the digest that the registry holds for it. */
async function upload(publisher: Publisher, { release, tag }: { release: Release; tag: string }): Promise<string> {
  const { engine, image: { id } } = release;
  const { primary, skopeo } = publisher;
  const reference = referenceTo(primary, tag);
  const action = `push ${reference}`;
  const { signal } = engine.session;
  const finished = await withRetries(() => pushImage(engine, { id, reference, authFile: primary.authFile }), {
    action,
    signal,
  });
  podmanOutput(action, finished);
  let { digest } = finished;
  if (!digest) {
    const manifest = await skopeo.manifest(primary, tag);
    if (!manifest || parseManifest(manifest).config?.digest !== `sha256:${id}`) {
      throw new Failure(`${reference} is not the image that was just pushed; did another run push at the same time?`);
    }
    digest = manifest.digest;
  }
  publisher.record(primary, { tag, digest });
  return digest;
}

/** The bare tags that amd64 may write: replacing a list would take the other architectures from their users. */
async function freeBareTags(
  publisher: Publisher,
  { release, slots }: { release: Release; slots: Slots },
): Promise<string[]> {
  const manifests = await allFinished(
    release.bareTags.map((tag) => slots.run(() => publisher.skopeo.manifest(publisher.primary, tag))),
  );
  const listed = release.bareTags.filter((_, index) => manifests[index] && parseManifest(manifests[index]).manifests);
  if (listed.length > 0) log.info(`leaving the list at ${listed.join(", ")} as it is; dbuild manifest updates it`);
  return release.bareTags.filter((tag) => !listed.includes(tag));
}

async function spread(
  publisher: Publisher,
  job: { release: Release; digest: string; tags: readonly string[] },
): Promise<void> {
  const { release, digest, tags } = job;
  // The upload wrote the first tag, but could not sign it: a remote podman has no access to our key.
  const remaining = publisher.isSigning ? tags : tags.slice(1);
  if (which("skopeo")) {
    return void await allFinished([publisher.tag(digest, { tags: remaining }), publisher.tagMirror(digest, tags)]);
  }
  for (const tag of remaining) await publisher.attempt(publisher.primary, () => upload(publisher, { release, tag }));
}

/** Pushes images under all their tags, and returns their digests. Failures are left with the publisher. */
export async function pushReleases(
  publisher: Publisher,
  releases: readonly Release[],
): Promise<(string | undefined)[]> {
  const slots = new Slots(READS_AT_ONCE);
  const bareTags = await allFinished(releases.map((release) => freeBareTags(publisher, { release, slots })));
  const uploads = releases.map((release) =>
    publisher.attempt(publisher.primary, () => upload(publisher, { release, tag: release.tags[0]! }))
  );
  // Once the uploads have started, this process has nothing else to do.
  setTimeout(() => publisher.connect());
  const digests = await allFinished(uploads);
  // Aliases and versions move only once every image is there.
  if (!publisher.primaryIsSound) return digests;
  await allFinished(
    releases.map((release, index) =>
      spread(publisher, { release, digest: digests[index]!, tags: [...release.tags, ...bareTags[index]!] })
    ),
  );
  return digests;
}
