import { isAbsolute, join } from "node:path";
import { warnOfSideBranch } from "../ci/detect.ts";
import type { Skips } from "../ci/skips.ts";
import type { Arch } from "../core/arch.ts";
import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure, Failures, problemsOf, reasonOf, Reported } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import { unique } from "../core/text.ts";
import type { Decisions } from "../pipeline/decision.ts";
import { Blocked } from "../pipeline/milestones.ts";
import { edgesOf } from "../plan/graph.ts";
import { MirrorFailure, type Publisher } from "../release/publish/publisher.ts";
import { openPublisher } from "../release/publish/publishing.ts";
import { isTagOf } from "../release/publish/written_tags.ts";
import { Reporter, type ReportFiles } from "../report/reporter.ts";
import { chooseOutdated } from "./assessing.ts";
import { BuiltParents } from "../pipeline/built_parents.ts";
import { decisionsFor } from "./choose.ts";
import { hasImages } from "../pipeline/images.ts";
import { type Job, jobsOf } from "./jobs.ts";
import { concluded, type Ending, waitingNote } from "../pipeline/outcome.ts";
import { failIfAny, type Fleet, type Folder, type Member, within } from "./projects.ts";
import { buildableOn, type ProjectRun, type Run, skipsFor } from "../pipeline/run.ts";
import type { FleetResult, JobResult } from "./results.ts";
import { Schedule } from "./schedule.ts";
import {
  phasesOf,
  type PipelineOptions,
  previewStages,
  runStage,
  type Stage,
  type StageResult,
} from "../pipeline/stages.ts";

/** A test mostly waits for its app to settle, so this many projects may be at work for each build. */
const PROJECTS_PER_BUILD = 3;

/** How to take a fleet through the pipeline. */
export interface FleetOptions extends PipelineOptions {
  readonly run: Run;
  readonly arch?: Arch;
  readonly noPush: boolean;
  /** Publish nothing until every project has passed. */
  readonly together: boolean;
  /** Let each variant go through the pipeline by itself, so that a failure holds back only what is built on it. */
  readonly keepGoing: boolean;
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
      width: width * PROJECTS_PER_BUILD,
    });
  }

  #ownSkips(job: Job): Promise<Skips> {
    const { noPush, decisions } = this.options;
    const assessments = decisions && decisionsFor(job.plan, decisions).flatMap(({ assessment }) => assessment ?? []);
    return this.#skips.get(job.title, () => within(job, () => skipsFor(job.plan, { noPush, assessments })));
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

  /** A missing registry, tool, key or login should not come to light after an hour of building. */
  async #openPublisher(run: ProjectRun, { incomplete }: Job): Promise<Publisher | undefined> {
    if (run.plan.targets.length + incomplete.length === 0 || run.skips.push) return undefined;
    const publisher = await openPublisher(run, this.options.publish);
    await publisher.checkLogins();
    warnOfSideBranch();
    return publisher;
  }

  /** Takes a job through its stages, up to the first failure. One of the mirror fails the job, but blocks nothing. */
  async #take(job: Job, reporter: Reporter): Promise<StageResult> {
    const { together, fleet: { broken: [unreadable] }, build, test, publish, decisions } = this.options;
    let made: StageResult = { targets: job.targets };
    let publisher: Publisher | undefined;
    try {
      this.#builtParents.checkAcyclic(job.plan);
      const run = await this.#projectRun(job);
      const phases = phasesOf(run, job);
      const given = {
        run,
        build,
        test,
        publish,
        decisions,
        reporter,
        incomplete: job.incomplete,
        builtParents: this.#builtParents,
      };
      const runAll = async (stages: readonly Stage[]): Promise<void> => {
        for (const stage of stages) {
          const { targets, failure } = await runStage(stage, { input: { ...given, publisher }, targets: made.targets });
          made = { targets, failure: failure ?? made.failure };
          if (failure && !(failure instanceof MirrorFailure)) throw failure;
        }
      };
      await this.#schedule.verify(job, async () => {
        publisher = await this.#openPublisher(run, job);
        await runAll(phases.verify);
      });
      if (together && unreadable) throw new Blocked(`${unreadable.name} could not be read`);
      await this.#schedule.release(job, () => runAll(phases.release));
      await this.#schedule.finish(() => runAll(phases.finish));
    } catch (failure) {
      made = { ...made, failure };
    }
    const { movedTags = [], immutable = [] } = publisher?.written ?? {};
    const targets = made.targets.map((own) => ({
      ...own,
      tags: own.target && movedTags.filter((tag) => isTagOf(own.target, tag)).map(({ tag }) => tag),
      warnings: [
        ...own.warnings ?? [],
        ...immutable.filter((tag) => isTagOf(own.target, tag)).map(({ message }) => message),
      ],
    }));
    return { ...made, targets };
  }

  /** Reports a job's failure, and releases all that wait for it. */
  #abandon(job: Job, failure: unknown): Ending {
    const cause = this.run.session.signal.aborted ? new Blocked("the run was stopped") : failure;
    const reason = cause instanceof Blocked ? cause : new Blocked(`${job.title} failed`);
    this.#schedule.abandon(job, reason);
    this.#builtParents.abandon(job.plan, reason);
    if (cause instanceof Blocked) return { outcome: "blocked", error: cause.message };
    problemsOf(failure).forEach(log.error);
    if (failure instanceof Error && !(failure instanceof Failure)) log.debug(failure.stack ?? "");
    return {
      outcome: "failed",
      error: reasonOf(problemsOf(failure).length > 1 ? new Failures(problemsOf(failure).slice(0, 1)) : failure),
    };
  }

  /** Every job ends here, however it ends. */
  #finish(job: Job, { targets, failure }: StageResult): JobResult & Pick<StageResult, "failure"> {
    const end = failure ? this.#abandon(job, failure) : { outcome: "passed" as const };
    const result = { ...job, ...end, failure, targets: concluded(targets, end) };
    const notes = targets.flatMap((own) =>
      own.waiting ? [{ message: `${own.target?.label} ${waitingNote(own)}` }] : []
    );
    notes.forEach(log.error);
    // A version that waits fails its job only now, so that it has blocked nothing.
    if (notes.length === 0 || failure) return result;
    return { ...result, outcome: "failed", error: notes[0]!.message, failure: new Failures(notes) };
  }

  /** The jobs of one project share its reports. */
  async #resultsOf(jobs: readonly Job[]): Promise<JobResult[]> {
    const [first] = jobs as [Job];
    const reporter = new Reporter(reportFilesOf(first, this.options.test), first.path);
    reporter.name = first.plan.project.name;
    // The lines of variants that work side by side must say whose they are.
    const scopeOf = (job: Job): Folder => jobs.length > 1 ? { ...job, name: job.title, isAlone: false } : job;
    let results: (JobResult & Pick<StageResult, "failure">)[] | undefined;
    const failure = await reporter.during(async () => {
      results = await allFinished(
        jobs.map((job) => within(scopeOf(job), async () => this.#finish(job, await this.#take(job, reporter)))),
      );
      const unbuilt = results.flatMap(({ targets }) => targets).flatMap((
        { target, isRebuilt, outcome, built, waiting, error },
      ) =>
        target && isRebuilt && outcome !== "unchanged" && (waiting ? waiting.tests.length === 0 : !built)
          ? [{ name: target.variant.tag + target.suffix, message: error ?? "" }]
          : []
      );
      if (unbuilt.length > 0) await reporter.addUnbuilt(unbuilt);
      for (const { failure } of results) if (failure) throw failure;
    }).catch((error: unknown) => error);
    return results ??
      jobs.map((job) => within(scopeOf(job), () => this.#finish(job, { targets: job.targets, failure })));
  }

  async carryOut(): Promise<JobResult[]> {
    const byProject = Map.groupBy(this.#schedule.order, ({ path }) => path).values().toArray();
    const results = await allFinished(byProject.map((jobs) => this.#resultsOf(jobs)));
    await Promise.allSettled(this.run.background);
    return results.flat();
  }

  async preview(): Promise<void> {
    for (const { plan } of this.#schedule.order) this.#builtParents.checkAcyclic(plan);
    for (const job of this.#schedule.order) {
      if (!job.isAlone) print(`# ${job.title}`);
      await previewStages(await this.#projectRun(job), { ...this.options, incomplete: job.incomplete });
    }
  }
}

/** Decides what is to be done, before anything is built. */
async function prepare(
  fleet: Fleet,
  options: FleetOptions,
): Promise<{ fleetRun: FleetRun } & Pick<FleetResult, "members" | "assessments">> {
  const { run, arch, publish, keepGoing } = options;
  const members = fleet.members.map((member) => ({ ...member, plan: buildableOn(run, { arch, plan: member.plan }) }));
  const { decisions, assessments = [] } = publish.ifOutdated
    ? await chooseOutdated({ ...fleet, members }, { ...publish, registries: run.registries })
    : {};
  const jobs = members.flatMap((member) => jobsOf(member, { keepGoing, decisions }));
  const alone = members.find(({ isAlone }) => isAlone);
  if (alone && jobs.length === 0 && hasImages(alone.plan, "rebuild")) log.ok("nothing is outdated");
  return {
    fleetRun: new FleetRun(run, { ...options, fleet, jobs, decisions }),
    members,
    assessments: new Map(assessments.map((assessment) => [assessment.target, assessment])),
  };
}

/** Prints what `runFleet` would do. */
export async function previewFleet(fleet: Fleet, options: FleetOptions): Promise<void> {
  await (await prepare(fleet, options)).fleetRun.preview();
  failIfAny(fleet.broken);
}

/** Takes the projects through the pipeline, parents first. A project's failure is part of the result. */
export async function runFleet(fleet: Fleet, options: FleetOptions): Promise<FleetResult> {
  const { fleetRun, ...chosen } = await prepare(fleet, options);
  return { ...chosen, jobs: await fleetRun.carryOut(), broken: fleet.broken };
}

/** Throws unless every project has passed or needed nothing. Each failure has been reported before. */
export function judgeFleet({ jobs, broken }: FleetResult): void {
  const failed = jobs.filter(({ outcome }) => outcome === "failed");
  if (failed[0]?.isAlone) throw new Reported();
  failIfAny([...new Map(failed.map((job) => [job.path, job])).values(), ...broken], "failed");
}
