import type { Arch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import type { RegistryTarget } from "../inventory/targets.ts";
import { imageNameOf } from "../plan/graph.ts";
import type { Plan } from "../plan/plan.ts";
import type { Registries } from "../registry/registries.ts";
import type { HistoryEntry } from "../registry/schemas.ts";
import type { Snapshot } from "../registry/snapshot.ts";
import { readHistory } from "./history/records.ts";

/** The recorded releases of one image, newest first. */
export interface ImageHistory {
  readonly image: string;
  readonly arch: Arch;
  readonly releases: readonly HistoryEntry[];
}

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
