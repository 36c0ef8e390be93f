import { allFinished } from "../core/concurrency.ts";
import { labelOf } from "../plan/labels.ts";
import type { Target } from "../plan/plan.ts";
import { releaseTags } from "../plan/tags.ts";
import { Refused } from "../registry/access.ts";
import { RegistryClient } from "../registry/client.ts";
import { type PublishedImage, Snapshot } from "../registry/snapshot.ts";
import type { Subject } from "../runtime/spec.ts";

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
