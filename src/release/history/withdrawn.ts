// The rules of withdrawn releases. Nothing here reads or writes.

import type { Arch } from "../../core/arch.ts";
import { plainText } from "../../core/blocks.ts";
import { formatAge, shortDigest } from "../../core/text.ts";
import { compareAppVersions } from "../../pkg/app_version.ts";
import { isSameSource, type Origin } from "../../plan/origin.ts";
import { isSameVersion } from "../../plan/tags.ts";
import type { Rollback, Withdrawals, WithdrawnImage } from "../../registry/schemas.ts";
import type { VariantIn } from "../publish/releases.ts";

/** The withdrawn images that keep a build from being published. */
export interface Hold {
  /** The highest version comes first. */
  readonly withdrawn: readonly [WithdrawnImage, ...WithdrawnImage[]];
  /** What the latest rollback has put back. */
  readonly restored?: WithdrawnImage["restored"];
}

/** Whether an entry is of a variant, or of one that is gone and so may have been renamed to it. */
export function isOfVariant(
  entry: WithdrawnImage,
  { plan: { project }, variant }: Omit<VariantIn, "snapshot">,
): boolean {
  return entry.variant === variant.tag ||
    (!entry.isLinux === !project.isLinux && !project.variants.some(({ tag }) => tag === entry.variant));
}

/** Whether an entry can be about a build of this version. The restored version does not make a bad source good. */
export function coversVersion(entry: WithdrawnImage, build: Origin): boolean {
  const { restored } = entry;
  return isSameVersion(entry, build) ||
    (!!restored && isSameVersion(restored, build) && restored.source !== entry.source);
}

/**
 * Whether a published image must give way. Besides the listed digests, that is a rebuild of one of them, which a run
 * can publish while a rollback is at work.
 */
export function isWithdrawnImage(
  { images, rollbacks }: Withdrawals,
  image: Origin & { digest: string; variant: string; arch: Arch },
): boolean {
  if (images.some(({ digest }) => digest === image.digest)) return true;
  const rollback = rollbacks[image.variant];
  // dbuild 2.2 may rightly have published such a rebuild since.
  if (!rollback || rollback.status === "unknown" || rollback.restored[image.arch]?.digest === image.digest) {
    return false;
  }
  return images.some((entry) =>
    entry.variant === image.variant && isSameVersion(entry, image) &&
    isSameSource(entry, image)
  );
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
  return `rolled back ${age} ago, from ${from}${to ? ` to ${to}` : ""}${
    entry.reason ? `: ${plainText(entry.reason)}` : ""
  }`;
}
