import type { Arch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { labelOf } from "../core/labels.ts";
import type { RegistryTarget } from "../inventory/targets.ts";
import { imageNameOf } from "../plan/graph.ts";
import type { Plan } from "../plan/plan.ts";
import type { Registries } from "../registry/registries.ts";
import type { HistoryEntry } from "../registry/schemas.ts";
import type { Snapshot } from "../registry/snapshot.ts";
import { type HistoryOwner, ownerOfHistory, readHistory } from "./history/records.ts";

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

async function ownersIn(snapshot: Snapshot, at?: string): Promise<HistoryOwner[] | undefined> {
  if (at) {
    const content = await snapshot.content(at);
    return content?.images.map(({ labels, arch }) => ({ variant: labelOf(labels, "variant") ?? at, arch }));
  }
  const tags = await snapshot.client.tags();
  return tags.length > 0 ? tags.toSorted().flatMap((tag) => ownerOfHistory(tag) ?? []) : undefined;
}

/** The recorded releases of a repository, with no project at hand. A tag or digest narrows them to its variant. */
export async function historiesIn(snapshot: Snapshot, at?: string): Promise<ImageHistory[]> {
  const { name } = snapshot.client;
  const owners = await ownersIn(snapshot, at);
  if (!owners) throw new Failure(`${name} has no image ${at ?? "at all"}; check the name`);
  return await allFinished(owners.map(async (owner) => (
    { image: `${name}:${owner.variant}`, arch: owner.arch, releases: await readHistory(snapshot, owner) }
  )));
}
