import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import type { Finished } from "../core/process.ts";
import { cleanUp } from "../core/session.ts";
import { labelOf } from "../plan/labels.ts";
import type { Target } from "../plan/plan.ts";
import { releaseTags } from "../plan/tags.ts";
import { Refused } from "../registry/access.ts";
import { RegistryClient } from "../registry/client.ts";
import { type PublishedImage, Snapshot } from "../registry/snapshot.ts";
import { type Engine, podmanOutput } from "../tools/podman/engine.ts";
import { type Image, inspectImage, pullImage, removeImage } from "../tools/podman/images.ts";
import { withRetries } from "../tools/retries.ts";
import { referenceTo } from "../tools/skopeo.ts";
import type { Subject } from "./spec.ts";

/** Each image that one of a subject's tags holds now; or the reason why there is none. */
export async function predecessorsOf(
  { engine, registry, project, image }: Subject,
  target: Target,
): Promise<PublishedImage[] | string> {
  if (!registry.known) return "no registry is named, so nothing is published";
  const client = new RegistryClient(`${registry.prefix}/${project.name}`, {
    session: engine.session,
    own: registry,
    privilege: engine.privilege,
  });
  const snapshot = new Snapshot(client);
  const tags = releaseTags(target.variant, labelOf(image?.labels ?? {}, "version"));
  try {
    const found = (await allFinished(tags.map((tag) => snapshot.variantImage({ ...target, tag })))).filter((cleanup) =>
      cleanup !== undefined
    );
    if (found.length === 0) return `${client.name}:${tags[0]}${target.suffix} is not published yet`;
    return [...Map.groupBy(found, ({ manifest }) => manifest.config?.digest).values()].map(([first]) => first!);
  } catch (error) {
    // Registries do not tell a stranger whether a repository is private or does not exist.
    if (!(error instanceof Refused) || client.repository.basicAuth) throw error;
    return `${client.name}:${tags[0]} is not published, or cannot be read without a login`;
  }
}

/** Brings a published image into a store, for as long as `cleanup` lives. It is pulled by digest, so that no tag moves. */
export async function borrow(
  { client, manifest }: PublishedImage,
  { engine, cleanup }: { engine: Engine; cleanup: AsyncDisposableStack },
): Promise<{ image: Image; reference: string }> {
  const reference = referenceTo(client.repository, manifest.digest);
  const stored = await inspectImage(engine, manifest.config!.digest);
  if (stored) return { image: stored, reference };
  const action = `pull ${reference}`;
  const pull = (): Promise<Finished> => pullImage(engine, { reference, authFile: client.repository.authFile });
  cleanup.defer(() => cleanUp(engine.session, () => removeImage(engine, reference)));
  podmanOutput(action, await withRetries(pull, { action, signal: engine.session.signal }));
  const image = await inspectImage(engine, reference);
  if (!image) throw new Failure(`${reference} was removed as soon as it was pulled`);
  return { image, reference };
}
