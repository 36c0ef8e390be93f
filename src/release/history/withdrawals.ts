// A repository's list of withdrawn releases: its rules, how it is read and changed, and which builds it holds back.

import { isDeepStrictEqual } from "node:util";
import { ARCHITECTURES } from "../../core/arch.ts";
import { plainText } from "../../core/blocks.ts";
import { allFinished } from "../../core/concurrency.ts";
import { asFailure, Failure, ignoreFailure } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { formatAge, shortDigest } from "../../core/text.ts";
import { taggedImage } from "../../inventory/lookup.ts";
import { migrateHold } from "../../migrations/holds.ts";
import { compareAppVersions } from "../../pkg/app_version.ts";
import type { BuiltImage } from "../../plan/built.ts";
import { isSameSource, type Origin, originOf, sourceHash } from "../../plan/origin.ts";
import { forArch, type PlannedTarget } from "../../plan/plan.ts";
import { isSameVersion } from "../../plan/tags.ts";
import { fingerprint } from "../../project/fingerprint.ts";
import { affecting, inputsOf } from "../../project/inputs.ts";
import {
  type OldHold,
  parseWithdrawals,
  type Rollback,
  type Withdrawals,
  type WithdrawnImage,
} from "../../registry/schemas.ts";
import { type PublishedImage, Snapshot } from "../../registry/snapshot.ts";
import { changesSince } from "../../tools/git.ts";
import { isOlderCommit } from "../publish/direction.ts";
import type { VariantIn } from "../publish/releases.ts";
import { holdInHistories } from "./history.ts";
import { digestsIn, readOldHold, readWithdrawals, StaleRecord, usableHistory, writeWithdrawals } from "./records.ts";

const MOST_WRITES = 8;

/** The withdrawn images that keep a build from being published. */
export interface Hold {
  /** The highest version comes first. */
  readonly withdrawn: readonly [WithdrawnImage, ...WithdrawnImage[]];
  /** What the latest rollback has put back. */
  readonly restored?: WithdrawnImage["restored"];
}

/** Whether an entry is of a variant, or of one that is gone and so may have been renamed to it. */
export function isOfVariant(entry: WithdrawnImage, { plan, variant }: Omit<VariantIn, "snapshot">): boolean {
  return entry.variant === variant.tag ||
    (!entry.isLinux === !plan.project.isLinux && !plan.project.variants.some(({ tag }) => tag === entry.variant));
}

/** Whether an entry can be about a build of this version. The restored version does not make a bad source good. */
function coversVersion(entry: WithdrawnImage, build: Origin): boolean {
  const { restored } = entry;
  return isSameVersion(entry, build) ||
    (!!restored && isSameVersion(restored, build) && restored.source !== entry.source);
}

/**
 * Makes the test for whether a published image of a variant must give way. Besides the listed digests, that is a rebuild
 * of one of them, which a run can publish while a rollback is at work.
 */
export function withdrawnTest(list: Withdrawals, { plan, variant }: VariantIn): (image: PublishedImage) => boolean {
  const rollback = list.rollbacks[variant.tag];
  const own = list.images.filter((entry) => entry.variant === variant.tag);
  return (image) => {
    const { arch, manifest: { digest } } = image;
    if (list.images.some((entry) => entry.digest === digest)) return true;
    // dbuild 2.2 may rightly have published such a rebuild since.
    if (!rollback || rollback.status === "unknown" || rollback.restored[arch]?.digest === digest) return false;
    const origin = originOf(plan.project.name, image);
    return own.some((entry) => isSameVersion(entry, origin) && isSameSource(entry, origin));
  };
}

/** A list with a new rollback, and with the images that it passes over. */
export function withRollback(
  list: Withdrawals,
  { variant, rollback, withdrawn }: { variant: string; rollback: Rollback; withdrawn: readonly WithdrawnImage[] },
): Withdrawals {
  const added = withdrawn.filter(({ digest }) => !list.images.some((entry) => entry.digest === digest));
  return { images: [...list.images, ...added], rollbacks: { ...list.rollbacks, [variant]: rollback } };
}

/** The hold of some entries; undefined if there are none. */
export function holdOf(entries: readonly WithdrawnImage[], restored: Hold["restored"]): Hold | undefined {
  const [first, ...others] = entries.toReversed().sort((a, b) =>
    compareAppVersions(b.version ?? "", a.version ?? "") ?? 0
  );
  return first && { withdrawn: [first, ...others], restored: restored ?? first.restored };
}

/** Says what a hold is about. */
export function describeHold({ withdrawn: [entry], restored }: Hold): string {
  const [from, to] = [entry, restored].map((image) =>
    image && (image.version && entry.version !== restored?.version ? image.version : shortDigest(image.digest))
  );
  const age = formatAge(Date.now() - Date.parse(entry.time));
  const reason = entry.reason ? `: ${plainText(entry.reason)}` : "";
  return `rolled back ${age} ago, from ${from}${to ? ` to ${to}` : ""}${reason}`;
}

/** What is remembered of an image that a rollback moves away from, or back to. */
export function rememberedImage(name: string, image: PublishedImage): Origin & { digest: string } {
  return { digest: image.manifest.digest, ...originOf(name, image) };
}

/** What stands in for a variant's part of a deleted list. The `resume` of dbuild 2.2 left an empty hold, and no list. */
async function recordedHold({ plan: { project }, variant, snapshot }: VariantIn): Promise<OldHold | undefined> {
  const [list, hold] = await Promise.all([readWithdrawals(snapshot), readOldHold(snapshot, variant.tag)]);
  if (list || !project.publish.history) return hold;
  const histories = project.architectures.map(async (arch) =>
    [arch, await usableHistory(snapshot, { variant: variant.tag, arch })] as const
  );
  const recorded = holdInHistories(await allFinished(histories));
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
    if (isDeepStrictEqual(stored, parseWithdrawals(JSON.stringify(wanted)))) return;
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
  const finished = { variant, rollback: { ...seen, status: "finished" as const }, withdrawn: [] };
  const finish = (list: Withdrawals): Withdrawals =>
    hasSameGoal(list.rollbacks[variant], seen) ? withRollback(list, finished) : list;
  await changeWithdrawals(where, finish);
}

/** A target, and the repository that it is published to. */
type TargetIn = PlannedTarget & Pick<VariantIn, "snapshot">;

/** Every run says that an image is held, because it gets no patches meanwhile. */
export function warnOfHold(label: string, hold: Hold): void {
  log.warn(`${label} is held: it was ${describeHold(hold)}. Publish a new source or version, or run dbuild resume`);
}

/** Whether the checkout has an entry's source; undefined if that cannot be told. Without a hash, git must tell. */
async function checkoutHas(entry: WithdrawnImage, { plan, target }: PlannedTarget): Promise<boolean | undefined> {
  const { dir } = plan.project;
  const inputs = await Promise.try(() => inputsOf(dir, forArch({ plan, target }, entry.arch))).catch(ignoreFailure);
  if (!inputs) return undefined;
  if (entry.source && sourceHash(await fingerprint(inputs)) === entry.source) return true;
  if (entry.source && !entry.isClean) return false;
  if (!isOfVariant(entry, { plan, variant: target.variant })) return false;
  const changed = await changesSince(dir, entry.revision ?? "");
  // The hash covers the arguments too, and git sees only the file that holds them.
  if (entry.source) return changed?.length === 0;
  return changed && affecting(inputs, changed).length === 0;
}

async function holdWhere(
  { plan, target: { variant, arch }, snapshot }: TargetIn,
  applies: (entry: WithdrawnImage) => Promise<boolean>,
): Promise<Hold | undefined> {
  const { images, rollbacks } = await withdrawalsOf({ plan, variant, snapshot });
  const found = await allFinished(images.map(applies));
  const entries = images.filter((_, index) => found[index]);
  const own = entries.filter((entry) => entry.arch === arch);
  return holdOf(own.length > 0 ? own : entries, rollbacks[variant.tag]?.restored[arch]);
}

/** The hold that keeps a built image from being published, if there is one. */
export function holdAgainst(
  { target, image }: BuiltImage,
  { plan, snapshot }: Omit<TargetIn, "target">,
): Promise<Hold | undefined> {
  const { dir, name } = plan.project;
  const build = originOf(name, image);
  return holdWhere({ plan, target, snapshot }, async (entry) => {
    const isOwn = isOfVariant(entry, { plan, variant: target.variant });
    if (!coversVersion(entry, build)) return false;
    // One commit holds the sources of all variants.
    if (isSameSource(entry, isOwn ? build : { source: build.source })) return true;
    // A clone that lags behind has another source too, and that is no fix.
    if (isOwn && isSameVersion(entry, build) && await isOlderCommit(dir, { ours: build, current: entry })) return true;
    if (entry.source && build.source && entry.arch === target.arch) return false;
    return await checkoutHas(entry, { plan, target }) ?? isOwn;
  });
}

/** The hold that a build of the checkout would meet, unless it has a new version. `standing` is the published image. */
export function holdOnCheckout(where: TargetIn, standing: PublishedImage | undefined): Promise<Hold | undefined> {
  const { plan, target: { variant } } = where;
  const published = standing && originOf(plan.project.name, standing);
  return holdWhere(where, async (entry) => {
    const isOvertaken = published && compareAppVersions(published.version ?? "", entry.version ?? "") === 1;
    return !isOvertaken && (await checkoutHas(entry, where) ?? isOfVariant(entry, { plan, variant }));
  });
}
