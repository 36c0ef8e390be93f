import { compareAppVersions } from "../pkg/app_version.ts";
import { buildRecordOf } from "./build_record.ts";
import { labelOf } from "./labels.ts";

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

/** How a tag would move backwards from `held` to `ours`. `ancestor` says whose commit the other descends from. */
export function stepsBack(
  { ours, held, ancestor }: { ours: Origin; held: Origin; ancestor?: "ours" | "held" },
): StepBack[] {
  const isSameSource = ours.source && held.source ? ours.source === held.source : ours.revision === held.revision;
  const isOlder = ancestor ? ancestor === "ours" : (ours.committed ?? NaN) < (held.committed ?? NaN);
  const steps: StepBack[] = [];
  // A commit that changed only the README has nothing that could be lost.
  if (isOlder && !isSameSource && ours.revision !== held.revision) {
    const [from, to] = [held, ours].map(({ revision }) => revision?.slice(0, 12));
    steps.push({
      message: `is about to move back from the commit ${from} to the older commit ${to}`,
      isAskedFor: false,
    });
  }
  if (ours.version && held.version && compareAppVersions(ours.version, held.version) === -1) {
    steps.push({
      message: `is about to move back from version ${held.version} to ${ours.version}`,
      isAskedFor: !isSameSource,
    });
  }
  return steps;
}
