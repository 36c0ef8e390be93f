import { edgesOf } from "../plan/graph.ts";
import type { BuiltImage } from "../plan/built.ts";
import { makePlan, narrowed, type Target } from "../plan/plan.ts";
import { storedImages } from "./images.ts";
import { graphOf } from "./planning.ts";
import type { ProjectRun } from "./run.ts";

/** The stored images of the project's other variants from which a target is built, whether or not the run has them. */
export async function storedSiblings(run: ProjectRun, target: Target): Promise<BuiltImage[]> {
  const { project, registry } = run.plan;
  const all = makePlan(project, { registry, variants: [], architectures: [target.arch] });
  const others = all.targets.filter(({ variant }) => variant.tag !== target.variant.tag);
  const edges = edgesOf(graphOf([narrowed(all, [target, ...others])]), narrowed(all, [target]));
  const parents = edges.flatMap(({ node, isForTest }) => node && !isForTest ? node.target : []);
  return (await storedImages({ ...run, plan: narrowed(all, parents) })).filter((built) => built !== undefined);
}
