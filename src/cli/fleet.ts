import type { Session } from "../core/session.ts";
import { Workspace } from "../core/workspace.ts";
import { findFolders, type Fleet, loadFleet, withVariants } from "../pipeline/fleet/members.ts";
import { hasImages } from "../pipeline/images.ts";
import type { SourceOptions } from "../pipeline/sources.ts";
import { makePlan, type Plan } from "../plan/plan.ts";
import { resolveRegistry } from "../project/registry.ts";
import { Registries } from "../registry/registries.ts";
import { Args } from "./args.ts";
import { FLAGS } from "./flags.ts";
import { hostSelection } from "./options.ts";
import { buildArgsIn, chosenTargets, currentProject } from "./project.ts";

/** Plans the current project for all of its architectures, or the chosen one. It needs no podman. */
async function currentPlan(args: Args): Promise<Plan> {
  const { variants, arch } = chosenTargets(args);
  const project = currentProject();
  const registry = await resolveRegistry(project.dir, args.value(FLAGS.registry));
  return makePlan(project, {
    registry,
    variants,
    architectures: arch ? [arch] : project.architectures,
    buildArgs: buildArgsIn(args),
  });
}

/** The projects that `--projects` names, or else the current one as a fleet of its own. */
export async function fleetFor(args: Args): Promise<Fleet> {
  if (args.has(FLAGS.projects)) {
    const { arch } = chosenTargets(args);
    return await loadFleet(findFolders(args.list(FLAGS.projects)), {
      arch,
      registry: args.value(FLAGS.registry),
      buildArgs: buildArgsIn(args),
    });
  }
  const plan = await currentPlan(args);
  hasImages(plan, "look at");
  return { members: [{ name: plan.project.name, dir: ".", path: plan.project.dir, plan }], broken: [] };
}

/** The plans of a fleet, with only the variants that the flags choose. */
export function chosenPlans(fleet: Fleet, args: Args): Plan[] {
  return withVariants(fleet, chosenTargets(args).variants).map(({ plan }) => plan);
}

/** Does some work with a private folder, for a command that needs no podman. */
export async function withSession<T>(signal: AbortSignal, work: (session: Session) => Promise<T>): Promise<T> {
  using workspace = Workspace.create();
  return await work({ workspace, signal });
}

/** The way to the registries for a command that has operands in place of a project. */
export async function sourceOptions(args: Args, session: Session): Promise<SourceOptions> {
  const own = await resolveRegistry(Deno.cwd(), args.value(FLAGS.registry));
  return { registries: new Registries({ session, own }), arch: chosenTargets(args).arch, hosts: hostSelection(args) };
}

/** What JSON output says of the projects that could not be read. */
export function unreadable({ broken }: Fleet): object {
  return broken.length > 0 ? { unreadable: broken.map(({ name, error }) => ({ project: name, error })) } : {};
}
