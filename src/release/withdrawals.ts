// Reads and changes a repository's list of withdrawn releases.

import { isDeepStrictEqual } from "node:util";
import { ARCHITECTURES, parseArch } from "../core/arch.ts";
import { allFinished, inBackground } from "../core/concurrency.ts";
import { asFailure, Failure } from "../core/errors.ts";
import { parseWithdrawals, type Withdrawals, type WithdrawnImage } from "../registry/schemas.ts";
import { type PublishedImage, Snapshot } from "../registry/snapshot.ts";
import { type Origin, originOf } from "./direction.ts";
import { readHistory, readOldHold, readWithdrawals, writeWithdrawals } from "./records.ts";
import type { VariantIn } from "./releases.ts";
import { isSameVersion, isWithdrawnImage, withRollback } from "./withdrawn.ts";

const MOST_WRITES = 3;

/** What is remembered of an image that a rollback moves away from, or back to. */
export function rememberedImage(name: string, image: PublishedImage): Origin & { digest: string } {
  return { digest: image.manifest.digest, ...originOf(name, image) };
}

/** dbuild 2.2 kept only a variant's latest hold. The releases that it withdrew before that are marked in the history. */
async function migrated(list: Withdrawals, { plan: { project }, variant, snapshot }: VariantIn): Promise<Withdrawals> {
  const hold = await readOldHold(snapshot, variant.tag);
  const own = ARCHITECTURES.flatMap((arch) => hold?.images[arch] ? [{ arch, ...hold.images[arch] }] : []);
  if (!hold || own.length === 0) return list;
  const { time, reason } = hold;
  const withdrawn = await allFinished(own.map(async ({ arch, restored, withdrawn }) => {
    const entries = await readHistory(snapshot, { variant: variant.tag, arch });
    // One that was resumed has been published again since.
    const marked = entries.filter((entry, index) =>
      entry.withdrawn && !withdrawn.some(({ digest }) => digest === entry.digest) &&
      !entries.slice(0, index).some((later) =>
        !later.withdrawn && later.revision === entry.revision && isSameVersion(later, entry)
      )
    ).map(({ digest, version, revision }) => ({ digest, version, revision }));
    return await allFinished([...marked.toReversed(), ...withdrawn].map(async (named): Promise<WithdrawnImage> => {
      // An architecture that never got the release names another's image.
      const [image] = (await snapshot.content(named.digest))?.images ?? [];
      const known = image && { ...rememberedImage(project.name, image), arch: parseArch(image.config.architecture)! };
      return { time, reason, variant: variant.tag, arch, isLinux: project.isLinux, restored, ...named, ...known };
    }));
  }));
  const restored = Object.fromEntries(own.map(({ arch, restored }) => [arch, restored]));
  const newer = list.rollbacks[variant.tag];
  const rollback = newer && newer.time >= time
    ? newer
    : { time, reason, status: "unknown" as const, restored, dropped: [] };
  const distinct = [...new Map(withdrawn.flat().map((entry) => [entry.digest, entry])).values()];
  return withRollback(list, { variant: variant.tag, rollback, withdrawn: distinct });
}

/** The list of a variant's repository, with what dbuild 2.2 has withdrawn of that variant. */
export async function withdrawalsOf(where: VariantIn): Promise<Withdrawals> {
  // Both are asked for at once.
  inBackground(readOldHold(where.snapshot, where.variant.tag));
  return await migrated(await readWithdrawals(where.snapshot), where);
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
      arch: parseArch(image.config.architecture)!,
    });
}
