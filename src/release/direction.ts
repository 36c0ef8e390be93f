import { compareAppVersions } from "../pkg/app_version.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import { labelOf } from "../plan/labels.ts";

/** What places an image in its project's history. */
export interface Origin {
  readonly version?: string;
  readonly revision?: string;
  /** The time of that commit, in seconds since 1970. */
  readonly committed?: number;
  /** Equal for two images of the same source. */
  readonly source?: string;
}

/** A way in which a tag would move backwards. */
export interface StepBack {
  /** It follows the tag's name. */
  readonly message: string;
  /** Whether a change of source may have asked for it. */
  readonly isAskedFor: boolean;
}

/** Reads an image's origin from its labels and its build record. */
export function originOf(name: string, image: Parameters<typeof buildRecordOf>[1]): Origin {
  const record = buildRecordOf(name, image);
  return {
    version: labelOf(image.labels, "version"),
    revision: labelOf(image.labels, "revision"),
    committed: record?.committed,
    source: record && [record.source.containerfile, record.source.arguments, record.source.files].join(),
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
      isAskedFor: false,
    });
  }
  if (ours.version && current.version && compareAppVersions(ours.version, current.version) === -1) {
    steps.push({
      message: `is about to move back from version ${current.version} to ${ours.version}`,
      isAskedFor: !isSameSource,
    });
  }
  return steps;
}
