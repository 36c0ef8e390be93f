// Reads and changes a repository's list of withdrawn releases.

import { isDeepStrictEqual } from "node:util";
import { asFailure, Failure } from "../../core/errors.ts";
import { migrateHold } from "../../migrations/holds.ts";
import { type Origin, originOf } from "../../plan/origin.ts";
import { parseWithdrawals, type Withdrawals } from "../../registry/schemas.ts";
import { type PublishedImage, Snapshot } from "../../registry/snapshot.ts";
import { readHistory, readOldHold, readWithdrawals, writeWithdrawals } from "./records.ts";
import type { VariantIn } from "../publish/releases.ts";
import { isWithdrawnImage, withRollback } from "./withdrawn.ts";

const MOST_WRITES = 3;

/** What is remembered of an image that a rollback moves away from, or back to. */
export function rememberedImage(name: string, image: PublishedImage): Origin & { digest: string } {
  return { digest: image.manifest.digest, ...originOf(name, image) };
}

/** The list of a variant's repository, with what dbuild 2.2 has withdrawn of that variant. */
export async function withdrawalsOf(
  { plan: { project }, variant: { tag }, snapshot }: VariantIn,
): Promise<Withdrawals> {
  const [list, hold] = await Promise.all([readWithdrawals(snapshot), readOldHold(snapshot, tag)]);
  const old = hold && await migrateHold(hold, {
    variant: tag,
    isLinux: project.isLinux,
    history: (arch) => readHistory(snapshot, { variant: tag, arch }),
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

/**
 * Changes the list. A registry cannot do that in one step, so it is read back until it has the change: another
 * rollback may have overwritten it, and a write whose answer was an error may have taken effect.
 */
export async function changeWithdrawals(where: VariantIn, change: (list: Withdrawals) => Withdrawals): Promise<void> {
  const { client } = where.snapshot;
  let failure: Failure | void = undefined;
  for (let writes = 0;; writes++) {
    const snapshot = new Snapshot(client);
    const [stored, wanted] = [await readWithdrawals(snapshot), change(await withdrawalsOf({ ...where, snapshot }))];
    if (isDeepStrictEqual(stored, parseWithdrawals(JSON.stringify(wanted), ""))) return;
    if (failure) throw failure;
    if (writes === MOST_WRITES) {
      throw new Failure(`another run keeps changing the withdrawn releases of ${client.name}`);
    }
    failure = await writeWithdrawals(client, wanted).catch(asFailure);
  }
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
