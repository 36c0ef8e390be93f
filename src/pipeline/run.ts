import type { Arch } from "../core/arch.ts";
import { HOST_ARCH } from "../core/arch.ts";
import { findSkips, type Skips } from "../ci/skips.ts";
import { allFinished, inBackground } from "../core/concurrency.ts";
import type { Session } from "../core/session.ts";
import { Workspace } from "../core/workspace.ts";
import type { HostSelection } from "../fleet/connections.ts";
import { Fleet } from "../fleet/fleet.ts";
import { journalName, sweep } from "../fleet/sweep.ts";
import { defaultArch, makePlan, type Plan } from "../plan/plan.ts";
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
  readonly signal: AbortSignal;
}

/** Everything that the stages of one command share. */
export interface Run extends Disposable {
  readonly session: Session;
  readonly plan: Plan;
  readonly fleet: Fleet;
  readonly skips: Skips;
}

function architectures(project: Project, { fleet, arch }: { fleet: Fleet; arch?: Arch }): readonly Arch[] {
  if (arch) return [arch];
  return fleet.isFarm ? project.architectures : [defaultArch(project, fleet.engines[0]?.arch ?? HOST_ARCH)];
}

/** Finds the hosts and the registry, makes the plan, and sweeps up after dead runs. */
export async function openRun(project: Project, selection: Selection): Promise<Run> {
  const workspace = Workspace.create();
  try {
    const session = { workspace, signal: selection.signal };
    const asked = [
      inBackground(Fleet.open(session, selection.hosts)),
      inBackground(resolveRegistry(project.dir, selection.registry)),
      inBackground(findSkips(project.dir)),
    ] as const;
    await allFinished<unknown>(asked);
    const [fleet, registry, skips] = await Promise.all(asked);
    const { variants, arch } = selection;
    const plan = makePlan(project, { registry, variants, architectures: architectures(project, { fleet, arch }) });
    if (!selection.readOnly) {
      for (const engine of fleet.engines) workspace.record("hosts", journalName(engine));
      await sweep(fleet.engines);
    }
    return { session, plan, fleet, skips, [Symbol.dispose]: () => workspace[Symbol.dispose]() };
  } catch (error) {
    workspace[Symbol.dispose]();
    throw error;
  }
}
