import { isAbsolute, join } from "node:path";
import type { Skips } from "../ci/skips.ts";
import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure, problemsOf, Reported } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import { unique } from "../core/text.ts";
import { edgesOf } from "../plan/graph.ts";
import type { Variant } from "../project/variants.ts";
import { Reporter, type ReportFiles } from "../report/reporter.ts";
import { type Ending, type ProjectOutcome, showSummary } from "../report/run_summary.ts";
import { type Choice, decisionsFor, partFor } from "./choose.ts";
import { Handover } from "./handover.ts";
import { hasImages } from "./images.ts";
import { chooseOutdated } from "./outdated.ts";
import { failIfAny, type Fleet, type Member, type Selection, within } from "./projects.ts";
import { buildableOn, openRun, type ProjectRun, type Run, type RunOptions, skipsFor } from "./run.ts";
import { HeldBack, Schedule } from "./schedule.ts";
import { phasesOf, type PipelineOptions, prepareRelease, previewStages, type Progress, runStages } from "./stages.ts";

/** A thorough test mostly waits, so this many times as many projects may be at work. */
const THOROUGH_WIDTH = 3;

/** How to take a fleet through the pipeline. */
export interface FleetOptions extends Selection, RunOptions, PipelineOptions {
  /** Publish nothing until every project has passed. */
  readonly together: boolean;
}

/** A project with the targets that this run builds, and the reasons for that. */
interface Job extends Member {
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
  readonly #handover: Handover;
  readonly #schedule: Schedule<Job>;
  readonly #parents: ReadonlyMap<Job, readonly Job[]>;
  readonly #skips = new Memo<Promise<Skips>>();

  constructor(
    private readonly run: Run,
    private readonly options: FleetOptions & { fleet: Fleet; jobs: readonly Job[]; choice?: Choice },
  ) {
    const { fleet, jobs, together, build: { parallel } } = options;
    this.#handover = new Handover(fleet.graph, jobs.map(({ plan }) => plan));
    const byRepository = new Map(jobs.map((job) => [job.plan.repository, job]));
    this.#parents = new Map(jobs.map((job) => {
      const makers = edgesOf(fleet.graph, job.plan).flatMap(({ node }) => {
        const maker = node && byRepository.get(node.plan.repository);
        const isAtWork = maker &&
          (maker.plan.targets.includes(node.target) || maker.incomplete.includes(node.target.variant));
        return isAtWork && maker !== job ? [maker] : [];
      });
      return [job, unique(makers)];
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
    const { noPush, choice } = this.options;
    const assessments = choice && decisionsFor(job.plan, choice).flatMap(({ assessment }) => assessment ?? []);
    return this.#skips.get(job.path, () => within(job, () => skipsFor(job.plan.project, { noPush, assessments })));
  }

  /** A child is not pushed if its parent will not be pushed. */
  async #projectRun(job: Job): Promise<ProjectRun> {
    const skips = await this.#ownSkips(job);
    for (const parent of skips.push ? [] : this.#parents.get(job)!) {
      // The whole lineage is asked, because projects that need each other cannot wait for each other.
      const inherited = await Promise.all(this.#schedule.lineage(parent).map((other) => this.#ownSkips(other)));
      if (!inherited.some(({ push }) => push)) continue;
      return { ...this.run, plan: job.plan, skips: { ...skips, push: `its parent ${parent.name} is not published` } };
    }
    return { ...this.run, plan: job.plan, skips };
  }

  async #take(job: Job, progress: Progress): Promise<void> {
    const { together, fleet: { broken: [unreadable] } } = this.options;
    this.#handover.checkAcyclic(job.plan);
    const run = await this.#projectRun(job);
    const phases = phasesOf(run, job);
    await this.#schedule.verify(job, async () => {
      await prepareRelease(run, progress);
      await runStages(phases.verify, { run, progress });
    });
    if (together && unreadable) throw new HeldBack(`${unreadable.name} could not be read`);
    await this.#schedule.release(job, () => runStages(phases.release, { run, progress }));
    await this.#schedule.finish(() => runStages(phases.finish, { run, progress }));
    if (progress.mirrorFailure) throw progress.mirrorFailure;
  }

  /** Reports a job's failure, and holds back all that wait for it. */
  #abandon(job: Job, error: unknown): Ending {
    const isStopped = this.run.session.signal.aborted;
    const cause = isStopped ? new HeldBack("the run was stopped") : error;
    const reason = cause instanceof HeldBack ? cause : new HeldBack(`${job.name} failed`);
    this.#schedule.abandon(job, reason);
    this.#handover.abandon(job.plan, reason);
    if (cause instanceof HeldBack) return { kind: "held back", why: cause.message };
    problemsOf(error).forEach(log.error);
    if (error instanceof Error && !(error instanceof Failure)) log.debug(error.stack ?? "");
    return { kind: "failed", why: problemsOf(error)[0]?.message ?? "" };
  }

  async #outcomeOf(job: Job): Promise<ProjectOutcome> {
    const reporter = new Reporter(reportFilesOf(job, this.options.test), job.path);
    reporter.name = job.plan.project.name;
    await using held = new AsyncDisposableStack();
    const progress: Progress = {
      ...this.options,
      incomplete: job.incomplete,
      reporter,
      held,
      handover: this.#handover,
      images: new Map(),
    };
    const ending = await reporter.during(() => this.#take(job, progress))
      .then((): Ending => ({ kind: "done" }), (error: unknown) => this.#abandon(job, error));
    return {
      ...job,
      ending,
      images: progress.images,
      isRepaired: progress.isRepaired,
      moved: progress.publisher?.ledger.movedTags ?? [],
    };
  }

  carryOut(): Promise<ProjectOutcome[]> {
    return allFinished(this.#schedule.order.map((job) => within(job, () => this.#outcomeOf(job))));
  }

  async preview(): Promise<void> {
    for (const { plan } of this.#schedule.order) this.#handover.checkAcyclic(plan);
    for (const job of this.#schedule.order) {
      if (!job.isAlone) print(`# ${job.name}`);
      await previewStages(await this.#projectRun(job), { ...this.options, incomplete: job.incomplete });
    }
  }
}

/** `ci-run`: takes the projects through the pipeline, parents first, and ends with a table of them. */
export async function runFleet(fleet: Fleet, options: FleetOptions): Promise<void> {
  using run = await openRun(options);
  const members = fleet.members.map((member) => ({ ...member, plan: buildableOn(run, { ...options, ...member }) }));
  const choice = options.ifOutdated
    ? await chooseOutdated({ ...fleet, members }, { ...options.publish, registries: run.registries })
    : undefined;
  const all = members.map(({ plan, ...folder }): Job => ({
    ...folder,
    plan: choice ? partFor(plan, { choice, action: "rebuild" }) : plan,
    incomplete: choice ? partFor(plan, { choice, action: "repair" }).variants : [],
    reasons: choice ? decisionsFor(plan, choice).map(({ why }) => why) : ["asked for"],
  }));
  const jobs = all.filter(({ reasons }) => reasons.length > 0);
  const alone = members.find(({ isAlone }) => isAlone);
  if (alone && jobs.length === 0) {
    if (hasImages(alone.plan, "rebuild")) log.ok("nothing is outdated");
    return;
  }
  const fleetRun = new FleetRun(run, { ...options, fleet, jobs, choice });
  if (options.readOnly) {
    await fleetRun.preview();
    return failIfAny(fleet.broken);
  }

  const outcomes = await fleetRun.carryOut();
  showSummary({ idle: all.filter((job) => !jobs.includes(job)), outcomes, broken: fleet.broken });
  const failed = outcomes.filter(({ ending }) => ending.kind === "failed");
  if (alone && failed.length > 0) throw new Reported();
  failIfAny([...failed, ...fleet.broken], "failed");
}
