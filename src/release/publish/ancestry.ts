// A rollback of a parent, or of any image further up, may rightly lower a version.

import type { Arch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { ignoreFailure } from "../../core/errors.ts";
import { isDigest } from "../../core/text.ts";
import { buildRecordOf, type UsedParent } from "../../plan/build_record.ts";
import { labelOf } from "../../core/labels.ts";
import type { Origin } from "../../plan/origin.ts";
import { parseReference, remoteName } from "../../project/names.ts";
import type { Registry } from "../../project/registry.ts";
import { parentImage, type Registries } from "../../registry/registries.ts";
import { type PublishedImage, Snapshot } from "../../registry/snapshot.ts";
import { readOldHold, readWithdrawals } from "../history/records.ts";

const MOST_GENERATIONS = 16;

/** Where to look, and for which architecture. */
interface Search {
  readonly registries: Registries;
  readonly own: Registry;
  readonly arch: Arch;
}

/** The latest rollback of the variant that a published image belongs to, and whether it has put this image back. */
export async function rollbackOf(
  snapshot: Snapshot,
  image: PublishedImage,
): Promise<{ time: string; isRestored: boolean } | undefined> {
  const variant = labelOf(image.labels, "variant") ?? image.foundAt;
  const arch = image.arch;
  const rollback = (await readWithdrawals(snapshot))?.rollbacks[variant];
  const old = rollback ? undefined : await readOldHold(snapshot, variant);
  const [time, restored] = rollback
    ? [rollback.time, rollback.restored[arch]]
    : [old?.time, old?.images[arch]?.restored];
  return time && restored ? { time, isRestored: restored.digest === image.manifest.digest } : undefined;
}

async function rollbacksAbove(
  parents: readonly UsedParent[],
  search: Search,
  generation = 1,
): Promise<{ time: string; isRestored: boolean }[]> {
  const { registries, own, arch } = search;
  const each = await allFinished(parents.map(async ({ reference }) => {
    const name = remoteName(reference);
    if (!name || isDigest(name.at) || generation > MOST_GENERATIONS) return [];
    const snapshot = new Snapshot(registries.client(name.repository, own));
    const image = await parentImage(snapshot, { name, arch, own }).catch(ignoreFailure);
    if (!image) return [];
    const above = buildRecordOf(parseReference(reference).name, image)?.parents.filter((next) =>
      next.reference !== reference
    );
    return [
      await rollbackOf(snapshot, image).catch(ignoreFailure) ?? [],
      await rollbacksAbove(above ?? [], search, generation + 1),
    ].flat();
  }));
  return each.flat();
}

/** Whether a new image differs from the published one because one of its ancestors was rolled back. */
export async function followsRollback(
  { ours, current }: { ours: Origin; current: Origin },
  search: Search,
): Promise<boolean> {
  const parents = ours.parents ?? [];
  const hasMoved = parents.some(({ id }) => !current.parents?.some((parent) => parent.id === id));
  return hasMoved &&
    (await rollbacksAbove(parents, search)).some(({ time, isRestored }) =>
      isRestored || time >= (current.created ?? "")
    );
}
