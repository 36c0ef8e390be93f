import { compareAppVersions } from "../../pkg/app_version.ts";
import { buildRecordOf, type UsedParent } from "../../plan/build_record.ts";
import { labelOf } from "../../plan/labels.ts";
import type { Fingerprint } from "../../project/fingerprint.ts";
import { isAncestor } from "../../tools/git.ts";

/** What places an image in its project's history. */
export interface Origin {
  readonly version?: string;
  readonly revision?: string;
  /** The time of that commit, in seconds since 1970. */
  readonly committed?: number;
  /** Equal for two images of the same source. */
  readonly source?: string;
  /** Whether its commit is all of its source. */
  readonly isClean?: boolean;
  readonly created?: string;
  readonly parents?: readonly UsedParent[];
}

/** A way in which a tag would move backwards. */
export interface StepBack {
  /** It follows the tag's name. */
  readonly message: string;
  readonly kind: "commit" | "version";
  /** Whether a change of source may have asked for it. */
  readonly isAskedFor: boolean;
}

/** A source's fingerprint as one word. */
export function sourceHash(source: Fingerprint): string {
  return [source.containerfile, source.arguments, source.files].join();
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

/** Reads an image's origin from its labels and its build record. */
export function originOf(name: string, image: Parameters<typeof buildRecordOf>[1]): Origin {
  const record = buildRecordOf(name, image);
  return {
    version: labelOf(image.labels, "version"),
    revision: labelOf(image.labels, "revision"),
    committed: record?.committed,
    source: record && sourceHash(record.source),
    isClean: record?.uncommitted === false && !record.ignored,
    created: labelOf(image.labels, "created"),
    parents: record?.parents,
  };
}

/** How a tag would move backwards from `current` to `ours`. `ancestor` says whose commit the other descends from. */
export function stepsBack(
  { ours, current, ancestor }: { ours: Origin; current: Origin; ancestor?: "ours" | "current" },
): StepBack[] {
  const isSameSource = ours.source && current.source
    ? ours.source === current.source
    : ours.revision === current.revision;
  const isOlder = ancestor ? ancestor === "ours" : (ours.committed ?? NaN) < (current.committed ?? NaN);
  const steps: StepBack[] = [];
  // A commit that changed only the README has nothing that could be lost.
  if (isOlder && !isSameSource && ours.revision !== current.revision) {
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
      isAskedFor: !isSameSource,
    });
  }
  return steps;
}
