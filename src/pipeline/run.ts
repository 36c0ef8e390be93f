import { Hosts } from "../builders/hosts.ts";
import type { HostSelection } from "../builders/connections.ts";
import { journalName, sweep } from "../builders/sweep.ts";
import { isPullRequest } from "../ci/detect.ts";
import { findSkips, type Skips } from "../ci/skips.ts";
import { type Arch, HOST_ARCH } from "../core/arch.ts";
import { inBackground } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import type { Session } from "../core/session.ts";
import { env } from "../core/system.ts";
import { Workspace } from "../core/workspace.ts";
import type { Assessment } from "../freshness/assessment.ts";
import { mayHaveNewSource } from "../freshness/rebuild.ts";
import { labelOf } from "../core/labels.ts";
import { defaultArch, narrowed, type Plan } from "../plan/plan.ts";
import type { Project } from "../project/project.ts";
import { Registries } from "../registry/registries.ts";
import { headRevision } from "../tools/git.ts";
import { planProject, type TargetSelection } from "./planning.ts";
import { uncommittedEdits } from "./uncommitted.ts";

/** Where a command works, and what it may do there. */
export interface RunOptions {
  readonly hosts: HostSelection;
  /** Whether the run only looks, and so must not even sweep. */
  readonly readOnly: boolean;
  readonly noPush?: boolean;
  readonly signal: AbortSignal;
}

/** What all projects of one command share. */
export interface Run {
  readonly session: Session;
  readonly hosts: Hosts;
  readonly registries: Registries;
  /** Work that a stage has started early, and that must end before the run does. */
  readonly background: Set<Promise<unknown>>;
}

/** One project's part in a run. */
export interface ProjectRun extends Run {
  readonly plan: Plan;
  readonly skips: Skips;
}

/** Finds the hosts, and sweeps up after dead runs. */
export async function openRun({ hosts: selection, readOnly, signal }: RunOptions): Promise<Run & Disposable> {
  using cleanup = new DisposableStack();
  const session = { workspace: cleanup.use(Workspace.create()), signal };
  const hosts = await Hosts.open(session, selection);
  if (!readOnly) {
    for (const engine of hosts.engines) session.workspace.record("hosts", journalName(engine));
    await sweep(hosts.engines);
  }
  const registries = new Registries(session, hosts.engines.find(({ connection }) => !connection)?.privilege);
  const owned = cleanup.move();
  return { session, hosts, registries, background: new Set(), [Symbol.dispose]: () => owned.dispose() };
}

/** Opens the registries for a command that needs no podman. */
export function openRegistries(signal: AbortSignal): Registries & Disposable {
  const workspace = Workspace.create();
  return Object.assign(new Registries({ workspace, signal }), { [Symbol.dispose]: () => workspace[Symbol.dispose]() });
}

/** A plan with only the targets that a run builds. A single host builds one architecture. */
export function buildableOn({ hosts }: Run, { plan, arch }: { plan: Plan; arch?: Arch }): Plan {
  if (arch || hosts.isFarm) return plan;
  const own = defaultArch(plan.project, hosts.engines[0]?.arch ?? HOST_ARCH);
  return narrowed(plan, plan.targets.filter((target) => target.arch === own));
}

/** What the commit message leaves out. Its `[skip test]` speaks only for the commit's own files. */
async function directedSkips(plan: Plan): Promise<Skips> {
  const skips = await findSkips(plan.project.dir);
  const [edited] = skips.test ? await uncommittedEdits(plan) : [];
  if (!edited) return skips;
  log.warn(`ignoring [skip test]: ${edited} has uncommitted changes`);
  return { ...skips, test: undefined };
}

/** What a project's commit message and the command line leave out. `assessments` are those of `--if-outdated`. */
export async function skipsFor(
  plan: Plan,
  { noPush, assessments }: Pick<RunOptions, "noPush"> & { assessments?: readonly Assessment[] },
): Promise<Skips> {
  const { dir } = plan.project;
  const directed = await directedSkips(plan);
  const forced = {
    ...isPullRequest() && { push: "this is a pull request" },
    ...noPush && { push: "--no-push was given" },
  };
  if (!assessments || env("DBUILD_COMMIT_MESSAGE")) return { ...directed, ...forced };
  // The commit's author meant its own images, and not each later patch. No scheduled rebuild goes out untested.
  const head = directed.upgrade && await headRevision(dir);
  const isNewCommit = assessments.some(({ published }) => labelOf(published?.labels ?? {}, "revision") !== head);
  const kept = {
    ...assessments.some(mayHaveNewSource) && directed,
    test: undefined,
    upgrade: isNewCommit ? directed.upgrade : undefined,
  };
  for (const reason of forced.push ? [] : Object.values(kept).filter(Boolean)) {
    log.warn(`${reason}, which holds until the published image has this source or another commit follows`);
  }
  return { ...kept, ...forced };
}

/** Opens a run for a command that works on one project. */
export async function openProjectRun(
  project: Project,
  options: TargetSelection & RunOptions,
): Promise<ProjectRun & Disposable> {
  const asked = inBackground(
    planProject(project, options).then(async (plan) => ({ plan, skips: await skipsFor(plan, options) })),
  );
  const run = await openRun(options);
  try {
    const { plan, skips } = await asked;
    return { ...run, plan: buildableOn(run, { plan, arch: options.arch }), skips };
  } catch (error) {
    run[Symbol.dispose]();
    throw error;
  }
}
