import { stackImages } from "../runtime/stack_file.ts";
import type { Arch } from "../core/arch.ts";
import { ignoreFailure } from "../core/errors.ts";
import { type Graph, linkTargets } from "../plan/graph.ts";
import { makePlan, type Plan, type PlannedTarget, type Target } from "../plan/plan.ts";
import { type Containerfile, readContainerfile } from "../project/containerfile.ts";
import type { Project } from "../project/project.ts";
import { resolveRegistry } from "../project/registry.ts";

/** What the command line chose of a project. */
export interface TargetSelection {
  readonly variants: readonly string[];
  readonly arch?: Arch;
  readonly registry?: string;
  readonly buildArgs: Readonly<Record<string, string>>;
}

/** Plans a project's selected variants, for the selected architecture or for all that it declares. */
export async function planProject(
  project: Project,
  { registry, variants, arch, buildArgs }: TargetSelection,
): Promise<Plan> {
  const architectures = arch ? [arch] : project.architectures;
  return makePlan(project, { registry: await resolveRegistry(project, registry), variants, architectures, buildArgs });
}

const containerfiles = new WeakMap<Target, Containerfile>();

/** A target's Containerfile, which is read once for all decisions. A build reads it again, since hours may have passed. */
export function containerfileOf({ plan, target }: PlannedTarget): Containerfile {
  if (!containerfiles.has(target)) containerfiles.set(target, readContainerfile(plan.project.dir, target));
  return containerfiles.get(target)!;
}

/** A file that cannot be read names nothing. The stage that needs it says what is wrong. */
function namesIn<T>(read: () => readonly T[]): readonly T[] {
  try {
    return read();
  } catch (error) {
    ignoreFailure(error);
    return [];
  }
}

/** Which target needs which. */
export function graphOf(plans: readonly Plan[]): Graph {
  return linkTargets(plans.map((plan) => ({
    plan,
    parentsOf: (target) => namesIn(() => containerfileOf({ plan, target }).parents),
    stack: plan.project.cit.compose ? namesIn(() => stackImages(plan.project)) : [],
  })));
}
