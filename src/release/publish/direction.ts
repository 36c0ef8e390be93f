import { compareAppVersions } from "../../pkg/app_version.ts";
import { isSameSource, type Origin } from "../../plan/origin.ts";
import { isInSeries, seriesOf } from "../../plan/tags.ts";
import { isAncestor } from "../../tools/git.ts";

/** A new image, and the published one that it is to replace. */
export type Replacement = Record<"ours" | "current", Origin>;

/** A way in which a tag would move backwards. */
interface StepBack {
  /** It follows the tag's name. */
  readonly message: string;
  readonly kind: "commit" | "version";
  /** Whether a change of source, or the series that a tag names, asks for it. */
  readonly isAskedFor: boolean;
}

/** Whether our commit is the older: by ancestry if the clone in `dir` has both, and otherwise by time. */
export async function isOlderCommit(dir: string, { ours, current }: Replacement): Promise<boolean> {
  if (!ours.revision || !current.revision || ours.revision === current.revision) return false;
  if (await isAncestor(dir, [current.revision, ours.revision])) return false;
  return await isAncestor(dir, [ours.revision, current.revision]) ||
    (ours.committed ?? NaN) < (current.committed ?? NaN);
}

/** How a variant's tags would move backwards from `current` to `ours`. `tags` are those that hold no version. */
export function stepsBack(
  { ours, current, isOlder, tags }: Replacement & { isOlder: boolean; tags: readonly string[] },
): StepBack[] {
  const isSame = isSameSource(ours, current);
  const steps: StepBack[] = [];
  // A commit that changed only the README has nothing that could be lost.
  if (isOlder && !isSame) {
    const [from, to] = [current, ours].map(({ revision }) => revision?.slice(0, 12));
    const message = `is about to move back from the commit ${from} to the older commit ${to}`;
    steps.push({ message, kind: "commit", isAskedFor: false });
  }
  const [from, to] = [current.version, ours.version];
  if (from && to && compareAppVersions(to, from) === -1) {
    const returnsToSeries = tags.map(seriesOf).some((series) =>
      series && isInSeries(to, series) && !isInSeries(from, series)
    );
    const message = `is about to move back from version ${from} to ${to}`;
    steps.push({ message, kind: "version", isAskedFor: !isSame || returnsToSeries });
  }
  return steps;
}
