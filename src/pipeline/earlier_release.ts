// Finds what a build may take from the published release.

import type { EarlierRelease } from "../build/stages.ts";
import { asFailure, reasonOf } from "../core/errors.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import type { Target } from "../plan/plan.ts";
import { ownSnapshot } from "../release/published.ts";
import { standingImage } from "../release/publish/releases.ts";
import { publishedStages } from "../release/publish/stored_stages.ts";
import type { ProjectRun } from "./run.ts";

/** Without `build.split_layers` and `build.reuse_stages` it asks nothing. A registry that cannot be read only costs time. */
export async function earlierRelease(
  run: ProjectRun,
  { target, isPatch }: { target: Target; isPatch: boolean },
): Promise<EarlierRelease> {
  const { plan, plan: { project } } = run;
  const mayReuse = isPatch && !!project.reuseStages?.length;
  const nothing = { stages: [], whyNone: "this build is not a patch of the published app" };
  if (!project.splitLayers && !mayReuse) return nothing;
  try {
    const where = { plan, variant: target.variant, snapshot: ownSnapshot(run), arch: target.arch };
    const published = await standingImage(where, target.arch);
    const split = published && buildRecordOf(project.name, published)?.split;
    if (!published || !mayReuse) return { ...nothing, split };
    return { split, version: published.version, stages: await publishedStages(published, where) };
  } catch (error) {
    return { stages: [], whyNone: reasonOf(asFailure(error)) };
  }
}
