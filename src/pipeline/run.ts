import { Builders } from "../builders/builders.ts";
import type { HostSelection } from "../builders/connections.ts";
import { journalName, sweep } from "../builders/sweep.ts";
import { findSkips, type Skips } from "../ci/skips.ts";
import { type Arch, HOST_ARCH } from "../core/arch.ts";
import { inBackground } from "../core/concurrency.ts";
import type { Session } from "../core/session.ts";
import { env } from "../core/system.ts";
import { Workspace } from "../core/workspace.ts";
import { defaultArch, makePlan, narrowed, type Plan } from "../plan/plan.ts";
import type { Project } from "../project/project.ts";
import { resolveRegistry } from "../project/registry.ts";

/** What the command line chose. */
export interface Selection {
  readonly variants: readonly string[];
  readonly arch?: Arch;
  readonly registry?: string;
  readonly hosts: HostSelection;
  /** Whether the run only looks, and so must not even sweep. */
  readonly readOnly: boolean;
  readonly noPush?: boolean;
  readonly ifOutdated?: boolean;
  readonly buildArgs?: Readonly<Record<string, string>>;
  readonly signal: AbortSignal;
}

/** The hosts of one command, and its private folder. */
export interface Site {
  readonly session: Session;
  readonly builders: Builders;
}

/** Everything that the stages share while they work on one project. */
export interface Run extends Site {
  readonly plan: Plan;
  readonly skips: Skips;
}

/** Finds the hosts, and sweeps up after dead runs. */
export async function openSite({ hosts, readOnly, signal }: Selection): Promise<Site & Disposable> {
  using held = new DisposableStack();
  const session = { workspace: held.use(Workspace.create()), signal };
  const builders = await Builders.open(session, hosts);
  if (!readOnly) {
    for (const engine of builders.engines) session.workspace.record("hosts", journalName(engine));
    await sweep(builders.engines);
  }
  const owned = held.move();
  return { session, builders, [Symbol.dispose]: () => owned.dispose() };
}

/** The architectures of a project that a command builds on its hosts. */
function architecturesOn(
  { builders }: Site,
  { project, arch }: { project: Project; arch?: Arch },
): readonly Arch[] {
  if (arch) return [arch];
  return builders.isFarm ? project.architectures : [defaultArch(project, builders.engines[0]?.arch ?? HOST_ARCH)];
}

/** A plan with only those of its targets. */
export function buildableOn(site: Site, { plan, arch }: { plan: Plan; arch?: Arch }): Plan {
  const architectures = architecturesOn(site, { project: plan.project, arch });
  return narrowed(plan, plan.targets.filter((target) => architectures.includes(target.arch)));
}

/** What a project's commit message and the command line leave out. */
export async function skipsFor({ dir }: Project, { noPush, ifOutdated }: Selection): Promise<Skips> {
  const directed = await findSkips(dir);
  return {
    ...directed,
    // A scheduled rebuild is not what the last commit's author had in mind, and must not go out untested.
    ...ifOutdated && !env("DBUILD_COMMIT_MESSAGE") && { test: undefined },
    ...noPush && { push: "--no-push was given" },
  };
}

/** Opens the site, finds the registry, and makes the plan. */
export async function openRun(project: Project, selection: Selection): Promise<Run & Disposable> {
  const asked = [
    inBackground(resolveRegistry(project.dir, selection.registry)),
    inBackground(skipsFor(project, selection)),
  ] as const;
  const site = await openSite(selection);
  try {
    const [registry, skips] = await Promise.all(asked);
    const { variants, arch, buildArgs } = selection;
    const plan = makePlan(project, {
      registry,
      variants,
      buildArgs,
      architectures: architecturesOn(site, { project, arch }),
    });
    return { ...site, plan, skips };
  } catch (error) {
    site[Symbol.dispose]();
    throw error;
  }
}
