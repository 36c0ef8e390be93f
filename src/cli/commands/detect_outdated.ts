import { unique } from "../../core/text.ts";
import { withoutCurrent } from "../../pipeline/outdated.ts";
import { type MatrixEntry, matrixEntry } from "../../plan/matrix.ts";
import { makePlan } from "../../plan/plan.ts";
import type { Project } from "../../project/project.ts";
import { resolveRegistry } from "../../project/registry.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { withSession } from "../fleet.ts";
import { chosenTargets } from "../project.ts";

/** Those of the jobs whose published images are not current. */
export async function outdatedJobs(
  jobs: readonly MatrixEntry[],
  { args, project, signal }: { args: Args; project: Project; signal: AbortSignal },
): Promise<MatrixEntry[]> {
  const registry = await resolveRegistry(project.dir, args.value(FLAGS.registry));
  const architectures = unique(jobs.map(({ arch }) => arch));
  const plan = makePlan(project, { registry, architectures, variants: chosenTargets(args).variants });
  const { targets } = await withSession(signal, (session) => withoutCurrent(plan, { session }));
  return targets.map(({ variant, arch }) => matrixEntry(variant, arch));
}
