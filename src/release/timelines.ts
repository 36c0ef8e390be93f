import type { Arch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import type { RegistryTarget } from "../inventory/targets.ts";
import { releaseNameOf, type Timeline } from "./history.ts";
import { imageNameOf } from "../plan/graph.ts";
import type { Plan } from "../plan/plan.ts";
import { readHistory } from "./records.ts";
import type { Registries } from "../registry/registries.ts";
import type { PublishedImage, Snapshot } from "../registry/snapshot.ts";
import type { ImageHistory } from "../report/history.ts";

/** A project's repository as this run first saw it. */
export function ownSnapshot({ plan, registries }: Omit<RegistryTarget, "target">): Snapshot {
  if (!plan.registry.known) throw new Failure("no registry is named; pass --registry, or set DBUILD_REGISTRY");
  return registries.snapshot(plan.repository, plan.registry);
}

/** The recorded releases of each of a plan's targets. */
export function historiesOf(plan: Plan, registries: Registries): Promise<ImageHistory[]> {
  return allFinished(plan.targets.map(async (target) => ({
    image: imageNameOf(plan, target),
    arch: target.arch,
    releases: await readHistory(ownSnapshot({ plan, registries }), { variant: target.variant.tag, arch: target.arch }),
  })));
}

/** A published image with the releases before it. */
export async function timelineOf(
  snapshot: Snapshot,
  { variant, arch, image }: { variant: string; arch: Arch; image: PublishedImage },
): Promise<Timeline> {
  const builtAt = Date.parse(image.config.created ?? "") || 0;
  return { arch, builtAt, current: releaseNameOf(image), entries: await readHistory(snapshot, { variant, arch }) };
}
