import { entryOf, type SummaryEntry } from "../report/summary.ts";
import type { CloneWarnings } from "./clones.ts";
import type { Job, MemberInRun } from "./jobs.ts";
import type { Fleet } from "./projects.ts";

/** A fleet after its run. A job shares its results with its project, and a project without a job needed nothing. */
export interface FinishedFleet extends Fleet {
  readonly members: readonly MemberInRun[];
  readonly jobs: readonly Job[];
}

/** An entry for each selected image, each stack that was tested, and each project that could not be read. */
export function imageResults(
  { members, broken }: FinishedFleet,
  { cloneWarnings, report }: { cloneWarnings: CloneWarnings; report: string },
): SummaryEntry[] {
  const each = members.flatMap(({ name, plan, path, targets }) =>
    targets.map((own) => entryOf(own, { name, plan, report, warnings: cloneWarnings.get(path) }))
  );
  const unreadable = { image: null, arch: null, result: "failed", reasons: [] } as const;
  return [...each, ...broken.map(({ name, error }) => ({ project: name, ...unreadable, error }))];
}
