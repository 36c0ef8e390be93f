import { Builders } from "../builders/builders.ts";
import type { HostSelection } from "../builders/connections.ts";
import { journalName, sweep } from "../builders/sweep.ts";
import { findSkips, type Skips } from "../ci/skips.ts";
import { type Arch, HOST_ARCH } from "../core/arch.ts";
import { allFinished, inBackground } from "../core/concurrency.ts";
import type { Session } from "../core/session.ts";
import { Workspace } from "../core/workspace.ts";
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
  readonly noPush?: boolean;
  readonly signal: AbortSignal;
}

/** Everything that the stages of one command share. */
export interface Run extends Disposable {
  readonly session: Session;
  readonly plan: Plan;
  readonly builders: Builders;
  readonly skips: Skips;
}

function architectures(project: Project, { builders, arch }: { builders: Builders; arch?: Arch }): readonly Arch[] {
  if (arch) return [arch];
  return builders.isFarm ? project.architectures : [defaultArch(project, builders.engines[0]?.arch ?? HOST_ARCH)];
}

/** Finds the hosts and the registry, makes the plan, and sweeps up after dead runs. */
export async function openRun(project: Project, selection: Selection): Promise<Run> {
  const workspace = Workspace.create();
  try {
    const session = { workspace, signal: selection.signal };
    const asked = [
      inBackground(Builders.open(session, selection.hosts)),
      inBackground(resolveRegistry(project.dir, selection.registry)),
      inBackground(findSkips(project.dir)),
    ] as const;
    await allFinished<unknown>(asked);
    const [builders, registry, directed] = await Promise.all(asked);
    const skips = selection.noPush ? { ...directed, push: "--no-push was given" } : directed;
    const { variants, arch } = selection;
    const plan = makePlan(project, { registry, variants, architectures: architectures(project, { builders, arch }) });
    if (!selection.readOnly) {
      for (const engine of builders.engines) workspace.record("hosts", journalName(engine));
      await sweep(builders.engines);
    }
    return { session, plan, builders, skips, [Symbol.dispose]: () => workspace[Symbol.dispose]() };
  } catch (error) {
    workspace[Symbol.dispose]();
    throw error;
  }
}
