import { isAbsolute, join } from "node:path";
import type { Skips } from "../ci/skips.ts";
import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure, problemsOf, Reported } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import { unique } from "../core/text.ts";
import { edgesOf, keyOf } from "../plan/graph.ts";
import { narrowed, type Target } from "../plan/plan.ts";
import type { Variant } from "../project/variants.ts";
import { Reporter, type ReportFiles } from "../report/reporter.ts";
import { type Ending, type ProjectOutcome, type RunOutcome, showSummary } from "./table.ts";
import { ASKED_FOR } from "../release/author.ts";
import { type Decisions, decisionsFor, partFor, whyOf } from "./choose.ts";
import { BuiltParents } from "./built_parents.ts";
import { hasImages } from "./images.ts";
import { chooseOutdated } from "./assessing.ts";
import { failIfAny, type Fleet, type Folder, type Member, type Selection, within } from "./projects.ts";
import { buildableOn, openRun, type ProjectRun, type Run, type RunOptions, skipsFor } from "./run.ts";
import { Blocked, Schedule } from "./schedule.ts";
import { phasesOf, type PipelineOptions, prepareRelease, previewStages, type Progress, runStages } from "./stages.ts";
import { tidyUp } from "./tidying.ts";

/** A thorough test mostly waits, so this many times as many projects may be at work. */
const THOROUGH_WIDTH = 3;

/** How to take a fleet through the pipeline. */
export interface FleetOptions extends Selection, RunOptions, PipelineOptions {
  /** Publish nothing until every project has passed. */
  readonly together: boolean;
  /** Let each variant go through the pipeline by itself, so that a failure holds back only what is built on it. */
  readonly keepGoing: boolean;
  /** Gets what the run has done, however it ends. */
  onOutcome(outcome: RunOutcome): void;
}

/** A project or one of its variants, with the targets that this run builds, and the reasons for that. */
interface Job extends Member {
  readonly title: string;
  readonly reasons: readonly string[];
  /** The variants that only need repair. */
  readonly incomplete: readonly Variant[];
}

/** Each project's reports stay in its own folder. */
function reportFilesOf({ dir }: Member, { json, junit, report }: ReportFiles): ReportFiles {
  const inFolder = (path?: string): string | undefined => !path || isAbsolute(path) ? path : join(dir, path);
  return { json: inFolder(json), junit: inFolder(junit), report: inFolder(report) };
}

/** The projects of one run, each of which goes on as soon as its parents allow. */
class FleetRun {
  readonly #builtParents: BuiltParents;
  readonly #schedule: Schedule<Job>;
  readonly #parents: ReadonlyMap<Job, readonly Job[]>;
  readonly #skips = new Memo<Promise<Skips>>();

  constructor(
    private readonly run: Run,
    private readonly options: FleetOptions & { fleet: Fleet; jobs: readonly Job[]; decisions?: Decisions },
  ) {
    const { fleet, jobs, together, build: { parallel } } = options;
    this.#builtParents = new BuiltParents(fleet.graph, jobs.map(({ plan }) => plan));
    const atWork = new Map(jobs.flatMap((job) => [...job.plan.targets, ...job.incomplete].map((part) => [part, job])));
    this.#parents = new Map(jobs.map((job) => {
      const makers = edgesOf(fleet.graph, job.plan).flatMap(({ node }) =>
        (node && (atWork.get(node.target) ?? atWork.get(node.target.variant))) ?? []
      );
      return [job, unique(makers).filter((maker) => maker !== job)];
    }));
    // Each project that is being tested may hold a browser. The dispatcher limits the builds.
    const width = Math.max(1, run.builders.engines.reduce((sum, { cpus }) => sum + (parallel ?? cpus) + 1, 0));
    this.#schedule = new Schedule(jobs, {
      parentsOf: (job) => this.#parents.get(job)!,
      together,
      width: width * (options.test.thorough ? THOROUGH_WIDTH : 1),
    });
  }

  #ownSkips(job: Job): Promise<Skips> {
    const { noPush, decisions } = this.options;
    const assessments = decisions && decisionsFor(job.plan, decisions).flatMap(({ assessment }) => assessment ?? []);
    return this.#skips.get(job.title, () => within(job, () => skipsFor(job.plan.project, { noPush, assessments })));
  }

  /** A child is not pushed if its parent will not be pushed. */
  async #projectRun(job: Job): Promise<ProjectRun> {
    const skips = await this.#ownSkips(job);
    for (const parent of skips.push ? [] : this.#parents.get(job)!) {
      // The whole lineage is asked, because projects that need each other cannot wait for each other.
      const inherited = await Promise.all(this.#schedule.lineage(parent).map((other) => this.#ownSkips(other)));
      if (!inherited.some(({ push }) => push)) continue;
      return { ...this.run, plan: job.plan, skips: { ...skips, push: `its parent ${parent.title} is not published` } };
    }
    return { ...this.run, plan: job.plan, skips };
  }

  async #take(job: Job, progress: Progress): Promise<void> {
    const { together, fleet: { broken: [unreadable] } } = this.options;
    this.#builtParents.checkAcyclic(job.plan);
    const run = await this.#projectRun(job);
    const phases = phasesOf(run, job);
    await this.#schedule.verify(job, async () => {
      await prepareRelease(run, progress);
      await runStages(phases.verify, { run, progress });
    });
    if (together && unreadable) throw new Blocked(`${unreadable.name} could not be read`);
    await this.#schedule.release(job, () => runStages(phases.release, { run, progress }));
    await this.#schedule.finish(() => runStages(phases.finish, { run, progress }));
    if (progress.mirrorFailure) throw progress.mirrorFailure;
  }

  /** Reports a job's failure, and holds back all that wait for it. */
  #abandon(job: Job, error: unknown): Ending {
    const isStopped = this.run.session.signal.aborted;
    const cause = isStopped ? new Blocked("the run was stopped") : error;
    const reason = cause instanceof Blocked ? cause : new Blocked(`${job.title} failed`);
    this.#schedule.abandon(job, reason);
    this.#builtParents.abandon(job.plan, reason);
    if (cause instanceof Blocked) return { kind: "held back", why: cause.message };
    problemsOf(error).forEach(log.error);
    if (error instanceof Error && !(error instanceof Failure)) log.debug(error.stack ?? "");
    return { kind: "failed", why: problemsOf(error)[0]?.message ?? "" };
  }

  async #outcomeOf(job: Job, reporter: Reporter): Promise<ProjectOutcome & { error?: unknown }> {
    await using held = new AsyncDisposableStack();
    const { options: { decisions }, options } = this;
    const made = { images: new Map(), failedTargets: new Set<Target>() };
    const progress: Progress = {
      ...options,
      ...made,
      incomplete: job.incomplete,
      reporter,
      held,
      builtParents: this.#builtParents,
    };
    const end = await this.#take(job, progress).then(
      () => ({ ending: { kind: "done" } as const }),
      (error: unknown) => ({ error, ending: this.#abandon(job, error) }),
    );
    return {
      ...job,
      ...made,
      ...end,
      isRepaired: progress.isRepaired,
      moved: progress.publisher?.written.movedTags ?? [],
      reasonsOf: (target) => decisions?.get(target ? keyOf({ plan: job.plan, target }) : job.plan.repository)?.reasons,
    };
  }

  /** The jobs of one project share its reports. */
  async #outcomesOf(jobs: readonly Job[]): Promise<ProjectOutcome[]> {
    const [first] = jobs as [Job];
    const reporter = new Reporter(reportFilesOf(first, this.options.test), first.path);
    reporter.name = first.plan.project.name;
    // The lines of variants that work side by side must say whose they are.
    const scopeOf = (job: Job): Folder => jobs.length > 1 ? { ...job, name: job.title, isAlone: false } : job;
    let outcomes: (ProjectOutcome & { error?: unknown })[] = [];
    await reporter.during(async () => {
      outcomes = await allFinished(jobs.map((job) => within(scopeOf(job), () => this.#outcomeOf(job, reporter))));
      if (outcomes.some(({ images, failedTargets }) => !failedTargets.isSubsetOf(images))) reporter.withdrawPass();
      for (const { error } of outcomes) if (error) throw error;
    }).catch((error: unknown) => outcomes.length > 0 ? undefined : Promise.reject(error));
    return outcomes;
  }

  async carryOut(): Promise<ProjectOutcome[]> {
    const byProject = Map.groupBy(this.#schedule.order, ({ path }) => path).values().toArray();
    return (await allFinished(byProject.map((jobs) => this.#outcomesOf(jobs)))).flat();
  }

  async preview(): Promise<void> {
    for (const { plan } of this.#schedule.order) this.#builtParents.checkAcyclic(plan);
    for (const job of this.#schedule.order) {
      if (!job.isAlone) print(`# ${job.title}`);
      await previewStages(await this.#projectRun(job), { ...this.options, incomplete: job.incomplete });
    }
  }
}

/** The jobs of a project: none if it is current, and under `--keep-going` one for each variant. */
function jobsOf(
  { plan: whole, ...folder }: Member,
  { decisions, keepGoing }: { decisions?: Decisions; keepGoing: boolean },
): Job[] {
  const isSplit = keepGoing && whole.variants.length > 1;
  const parts = isSplit ? Map.groupBy(whole.targets, ({ variant }) => variant).values().toArray() : [whole.targets];
  return parts.map((targets): Job => {
    const plan = narrowed(whole, targets);
    return {
      ...folder,
      title: isSplit ? `${folder.name}:${plan.variants[0]!.tag}` : folder.name,
      plan: decisions ? partFor(plan, { decisions, action: "rebuild" }) : plan,
      incomplete: decisions ? partFor(plan, { decisions, action: "repair" }).variants : [],
      reasons: decisions ? decisionsFor(plan, decisions).map(whyOf) : [ASKED_FOR],
    };
  }).filter(({ reasons }) => reasons.length > 0);
}

/** `ci-run`: takes the projects through the pipeline, parents first, and ends with a table of them. */
export async function runFleet(fleet: Fleet, options: FleetOptions): Promise<void> {
  using run = await openRun(options);
  const members = fleet.members.map((member) => ({ ...member, plan: buildableOn(run, { ...options, ...member }) }));
  const { decisions, assessments } = options.ifOutdated
    ? await chooseOutdated({ ...fleet, members }, { ...options.publish, registries: run.registries })
    : {};
  const jobs = members.flatMap((member) => jobsOf(member, { ...options, decisions }));
  const fleetRun = new FleetRun(run, { ...options, fleet, jobs, decisions });
  const alone = members.find(({ isAlone }) => isAlone);
  const isIdle = alone && jobs.length === 0;
  if (isIdle && hasImages(alone.plan, "rebuild")) log.ok("nothing is outdated");
  if (options.readOnly) {
    await fleetRun.preview();
    return failIfAny(fleet.broken);
  }
  const outcome = { members, assessments, outcomes: await fleetRun.carryOut(), broken: fleet.broken };
  options.onOutcome(outcome);
  await tidyUp(run, { withStore: jobs.length > 0 && !options.build.reuseLayers });
  if (!isIdle) showSummary(outcome);
  const failed = outcome.outcomes.filter(({ ending }) => ending.kind === "failed");
  if (alone && failed.length > 0) throw new Reported();
  failIfAny([...new Map(failed.map((own) => [own.path, own])).values(), ...fleet.broken], "failed");
}
