// Reads and changes a repository's list of withdrawn releases.

import { isDeepStrictEqual } from "node:util";
import { ARCHITECTURES } from "../../core/arch.ts";
import { taggedImage } from "../../inventory/lookup.ts";
import { allFinished } from "../../core/concurrency.ts";
import { asFailure, Failure } from "../../core/errors.ts";
import { migrateHold } from "../../migrations/holds.ts";
import { type Origin, originOf } from "../../plan/origin.ts";
import { type OldHold, parseWithdrawals, type Rollback, type Withdrawals } from "../../registry/schemas.ts";
import { type PublishedImage, Snapshot } from "../../registry/snapshot.ts";
import { holdInHistories } from "./history.ts";
import { digestsIn, readOldHold, readWithdrawals, StaleRecord, usableHistory, writeWithdrawals } from "./records.ts";
import type { VariantIn } from "../publish/releases.ts";
import { isWithdrawnImage, withRollback } from "./withdrawn.ts";

const MOST_WRITES = 8;

/** What is remembered of an image that a rollback moves away from, or back to. */
export function rememberedImage(name: string, image: PublishedImage): Origin & { digest: string } {
  return { digest: image.manifest.digest, ...originOf(name, image) };
}

/** What stands in for a variant's part of a deleted list. The `resume` of dbuild 2.2 left an empty hold, and no list. */
async function recordedHold(
  { plan: { project }, variant: { tag }, snapshot }: VariantIn,
): Promise<OldHold | undefined> {
  const [list, hold] = await Promise.all([readWithdrawals(snapshot), readOldHold(snapshot, tag)]);
  if (list || !project.publish.history) return hold;
  const recorded = holdInHistories(
    await allFinished(
      project.architectures.map(async (arch) => [arch, await usableHistory(snapshot, { variant: tag, arch })] as const),
    ),
  );
  return recorded && (!hold || recorded.time > hold.time) ? recorded : hold;
}

/** The list of a variant's repository, with what a hold of dbuild 2.2 or a history adds for that variant. */
export async function withdrawalsOf(where: VariantIn, known?: Withdrawals): Promise<Withdrawals> {
  const { plan: { project }, variant: { tag }, snapshot } = where;
  const hold = await recordedHold(where);
  const list = known ?? await readWithdrawals(snapshot) ?? { images: [], rollbacks: {} };
  const old = hold && await migrateHold(hold, {
    variant: tag,
    isLinux: project.isLinux,
    history: (arch) => usableHistory(snapshot, { variant: tag, arch }),
    image: async (digest) => {
      const [image] = (await snapshot.content(digest))?.images ?? [];
      return image && { ...rememberedImage(project.name, image), arch: image.arch };
    },
  });
  if (!old) return list;
  const listed = list.rollbacks[tag];
  const rollback = listed && listed.time >= old.rollback.time ? listed : old.rollback;
  return withRollback(list, { variant: tag, rollback, withdrawn: old.withdrawn });
}

/** The images that an emptied record may name. */
export async function sparesFor(where: VariantIn): Promise<string[]> {
  const tagged = await allFinished(where.plan.project.architectures.map((arch) => taggedImage(where, arch)));
  return [...tagged.flatMap((image) => image?.manifest.digest ?? []), ...digestsIn(await withdrawalsOf(where))];
}

/**
 * Changes the list. A registry cannot do that in one step, so it is read back until it has the change: another
 * rollback may have overwritten it, and a write whose answer was an error may have taken effect.
 */
export async function changeWithdrawals(where: VariantIn, change: (list: Withdrawals) => Withdrawals): Promise<void> {
  const { client } = where.snapshot;
  let failure: Failure | void = undefined;
  for (let writes = 0;; writes++) {
    const snapshot = new Snapshot(client);
    const stored = await readWithdrawals(snapshot);
    let list = await withdrawalsOf({ ...where, snapshot });
    // Once there is a list, no history is asked, so a new one must speak for every variant.
    for (const variant of stored ? [] : where.plan.project.variants) {
      list = await withdrawalsOf({ ...where, variant, snapshot }, list);
    }
    const wanted = change(list);
    if (isDeepStrictEqual(stored, parseWithdrawals(JSON.stringify(wanted), ""))) return;
    if (failure && !(failure instanceof StaleRecord)) throw failure;
    if (writes === MOST_WRITES) {
      throw new Failure(`another run keeps changing the withdrawn releases of ${client.name}`);
    }
    failure = await writeWithdrawals(snapshot, wanted, await sparesFor({ ...where, snapshot })).catch(asFailure);
  }
}

/** Whether two rollbacks restore the same images, or both are missing. */
export function hasSameGoal(a?: Rollback, b?: Rollback): boolean {
  return ARCHITECTURES.every((arch) => a?.restored[arch]?.digest === b?.restored[arch]?.digest);
}

/** Records that a repair has done what the rollback in `where`'s snapshot had left, so that the next one goes further. */
export async function finishRollback(where: VariantIn): Promise<void> {
  const variant = where.variant.tag;
  const seen = (await readWithdrawals(where.snapshot))?.rollbacks[variant];
  if (seen?.status !== "started") return;
  const rollback = { ...seen, status: "finished" as const };
  await changeWithdrawals(
    where,
    (list) =>
      hasSameGoal(list.rollbacks[variant], seen) ? withRollback(list, { variant, rollback, withdrawn: [] }) : list,
  );
}

/** Makes the test for whether a published image of a variant must give way. */
export function withdrawnTest(list: Withdrawals, { plan, variant }: VariantIn): (image: PublishedImage) => boolean {
  return (image) =>
    isWithdrawnImage(list, {
      ...rememberedImage(plan.project.name, image),
      variant: variant.tag,
      arch: image.arch,
    });
}
