import { compareAppVersions } from "../../pkg/app_version.ts";
import { isSameSource, type Origin } from "../../plan/origin.ts";
import { isAncestor } from "../../tools/git.ts";

/** A way in which a tag would move backwards. */
export interface StepBack {
  /** It follows the tag's name. */
  readonly message: string;
  readonly kind: "commit" | "version";
  /** Whether a change of source may have asked for it. */
  readonly isAskedFor: boolean;
}

/** Whose commit the other descends from, as far as a clone can tell. */
export async function ancestorAmong(
  dir: string,
  { ours, current }: Record<"ours" | "current", Pick<Origin, "revision">>,
): Promise<"ours" | "current" | undefined> {
  if (!ours.revision || !current.revision || ours.revision === current.revision) return undefined;
  if (await isAncestor(dir, [current.revision, ours.revision])) return "current";
  return await isAncestor(dir, [ours.revision, current.revision]) ? "ours" : undefined;
}

/** How a tag would move backwards from `current` to `ours`. `ancestor` says whose commit the other descends from. */
export function stepsBack(
  { ours, current, ancestor }: { ours: Origin; current: Origin; ancestor?: "ours" | "current" },
): StepBack[] {
  const isSame = isSameSource(ours, current);
  const isOlder = ancestor ? ancestor === "ours" : (ours.committed ?? NaN) < (current.committed ?? NaN);
  const steps: StepBack[] = [];
  // A commit that changed only the README has nothing that could be lost.
  if (isOlder && !isSame && ours.revision !== current.revision) {
    const [from, to] = [current, ours].map(({ revision }) => revision?.slice(0, 12));
    steps.push({
      message: `is about to move back from the commit ${from} to the older commit ${to}`,
      kind: "commit",
      isAskedFor: false,
    });
  }
  if (ours.version && current.version && compareAppVersions(ours.version, current.version) === -1) {
    steps.push({
      message: `is about to move back from version ${current.version} to ${ours.version}`,
      kind: "version",
      isAskedFor: !isSame,
    });
  }
  return steps;
}
