// Finds what a build may take from the published release.

import type { EarlierRelease } from "../build/reuse/stages.ts";
import { asFailure, reasonOf } from "../core/errors.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import type { Target } from "../plan/plan.ts";
import { type Signer, verifierOf } from "../release/attest/signer.ts";
import { ownSnapshot } from "../release/published.ts";
import { standingImage } from "../release/publish/releases.ts";
import { publishedStages } from "../release/publish/stored_stages.ts";
import type { ProjectRun } from "./run.ts";

/** Without `build.split_layers` and `build.reuse_stages` it asks nothing. A registry that cannot be read only costs time. */
export async function earlierRelease(
  run: ProjectRun,
  { target, isPatch, signer }: { target: Target; isPatch: boolean; signer?: Signer },
): Promise<EarlierRelease> {
  const { plan, plan: { project }, registries } = run;
  const mayReuse = isPatch && !!project.reuseStages?.length;
  const nothing = { stages: [], whyNone: "this build is not a patch of the published app" };
  if (!project.splitLayers && !mayReuse) return nothing;
  try {
    const where = { plan, registries, variant: target.variant, snapshot: ownSnapshot(run), arch: target.arch };
    const published = await standingImage(where, target.arch);
    const split = published && buildRecordOf(project.name, published)?.split;
    if (!published || !mayReuse) return { ...nothing, split };
    const identity = { digest: published.manifest.digest, tag: target.variant.tag + target.suffix };
    // Whoever can write to the registry could otherwise get files of their own signed.
    if (await verifierOf(project, signer)?.isSigned(where.snapshot, identity) === false) {
      return { split, stages: [], whyNone: "this run's key has not signed the published release" };
    }
    return { split, version: published.version, stages: await publishedStages(published, where) };
  } catch (error) {
    return { stages: [], whyNone: reasonOf(asFailure(error)) };
  }
}
