import { isAbsolute, join } from "node:path";
import { warnOfSideBranch } from "../ci/detect.ts";
import type { Skips } from "../ci/skips.ts";
import type { Arch } from "../core/arch.ts";
import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure, Failures, problemsOf, Reported } from "../core/errors.ts";
import { log, print, within } from "../core/log.ts";
import { unique } from "../core/text.ts";
import { BuiltParents } from "../pipeline/built_parents.ts";
import { hasImages } from "../pipeline/images.ts";
import { Blocked } from "../pipeline/milestones.ts";
import { buildableOn, type Run, skipsFor } from "../pipeline/run.ts";
import {
  phasesOf,
  type PipelineOptions,
  previewStages,
  runStage,
  type Stage,
  type StagePlan,
} from "../pipeline/stages.ts";
import { edgesOf } from "../plan/graph.ts";
import { MirrorFailure, type Publisher } from "../release/publish/publisher.ts";
import { openPublisher } from "../release/publish/publishing.ts";
import { isTagOf, type PlannedTag } from "../release/publish/written_tags.ts";
import { waitingNote } from "../report/outcome.ts";
import { Reporter, type ReportFiles } from "../report/reporter.ts";
import { chooseOutdated } from "./assessing.ts";
import { hasFailedItself, type Job, jobsOf, settleOutcomes, startOf } from "./jobs.ts";
import { failIfAny, type Fleet, type Folder, type Member } from "./projects.ts";
import type { FinishedFleet } from "./results.ts";
import { Schedule, widthOn } from "./schedule.ts";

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

/** Notes which of each target's tags have moved, and which cannot. */
function noteTags({ targets }: Job, publisher?: Publisher): void {
  const { movedTags = [], immutable = [] } = publisher?.written ?? {};
  for (const own of targets) {
    const isOwn = (tag: PlannedTag): boolean => isTagOf(own.target, tag);
    own.tags = own.target && movedTags.filter(isOwn).map(({ tag }) => tag);
    own.warnings = [...own.warnings ?? [], ...immutable.filter(isOwn).map(({ message }) => message)];
  }
}

/** The projects of one run, each of which goes on as soon as its parents allow. */
class FleetRun {
  readonly #builtParents: BuiltParents;
  readonly #schedule: Schedule<Job>;
  readonly #parents: ReadonlyMap<Job, readonly Job[]>;
  readonly #skips = new Memo<Promise<Skips>>();

  constructor(private readonly fleet: FinishedFleet, private readonly options: FleetOptions) {
    const { jobs } = fleet;
    const { run, together, build: { parallel } } = options;
    this.#builtParents = new BuiltParents(fleet.graph, jobs.map(({ plan }) => plan));
    const atWork = new Map(jobs.flatMap((job) => [...job.plan.targets, ...job.incomplete].map((part) => [part, job])));
    this.#parents = new Map(jobs.map((job) => {
      const makers = edgesOf(fleet.graph, job.plan).flatMap(({ node }) =>
        (node && (atWork.get(node.target) ?? atWork.get(node.target.variant))) ?? []
      );
      return [job, unique(makers).filter((maker) => maker !== job)];
    }));
    this.#schedule = new Schedule(jobs, {
      parentsOf: (job) => this.#parents.get(job)!,
      together,
      width: widthOn(run.hosts.engines, parallel),
    });
  }

  #ownSkips(job: Job): Promise<Skips> {
    const { noPush, publish } = this.options;
    const rebuilt = job.targets.filter(({ isRebuilt }) => isRebuilt);
    const assessments = publish.ifOutdated ? rebuilt.flatMap(({ assessment }) => assessment ?? []) : undefined;
    return this.#skips.get(job.title, () => within(job, () => skipsFor(job.plan, { noPush, assessments })));
  }

  /** A child is not pushed if its parent will not be pushed. */
  async #skipsOf(job: Job): Promise<Skips> {
    const skips = await this.#ownSkips(job);
    for (const parent of skips.push ? [] : this.#parents.get(job)!) {
      // The whole lineage is asked, because projects that need each other cannot wait for each other.
      const inherited = await Promise.all(this.#schedule.lineage(parent).map((other) => this.#ownSkips(other)));
      if (inherited.some(({ push }) => push)) return { ...skips, push: `its parent ${parent.title} is not published` };
    }
    return skips;
  }

  async #stagePlan(job: Job): Promise<StagePlan> {
    const { plan, targets, incomplete } = job;
    const run = { ...this.options.run, plan, skips: await this.#skipsOf(job) };
    return { ...this.options, run, targets, incomplete };
  }

  /** A missing registry, tool, key or login should not come to light after an hour of building. */
  async #openPublisher({ run, publish, incomplete }: StagePlan): Promise<Publisher | undefined> {
    if (run.plan.targets.length + incomplete.length === 0 || run.skips.push) return undefined;
    const publisher = await openPublisher(run, publish);
    await publisher.checkLogins();
    warnOfSideBranch();
    return publisher;
  }

  /** Takes a job through its stages, up to the first failure. One of the mirror fails the job, but blocks nothing. */
  async #take(job: Job, reporter: Reporter): Promise<void> {
    let publisher: Publisher | undefined;
    try {
      this.#builtParents.checkAcyclic(job.plan);
      const input = { ...await this.#stagePlan(job), reporter, builtParents: this.#builtParents };
      const phases = phasesOf(input);
      let ofMirror: MirrorFailure | undefined;
      const runAll = async (stages: readonly Stage[]): Promise<void> => {
        for (const stage of stages) {
          await runStage(stage, { ...input, publisher }).catch((failure: unknown) => {
            if (!(failure instanceof MirrorFailure)) throw failure;
            ofMirror = failure;
          });
        }
      };
      await this.#schedule.verify(job, async () => {
        publisher = await this.#openPublisher(input);
        await runAll(phases.verify);
      });
      const [unreadable] = this.fleet.broken;
      if (this.options.together && unreadable) throw new Blocked(`${unreadable.name} could not be read`);
      await this.#schedule.release(job, () => runAll(phases.release));
      await this.#schedule.finish(() => runAll(phases.finish));
      if (ofMirror) throw ofMirror;
    } finally {
      noteTags(job, publisher);
    }
  }

  /** Reports a job's failure, and releases all that wait for it. */
  #abandon(job: Job, failure: unknown): void {
    job.failure = this.options.run.session.signal.aborted ? new Blocked("the run was stopped") : failure;
    const reason = job.failure instanceof Blocked ? job.failure : new Blocked(`${job.title} failed`);
    this.#schedule.abandon(job, reason);
    this.#builtParents.abandon(job.plan, reason);
    if (!hasFailedItself(job)) return;
    problemsOf(failure).forEach(log.error);
    if (failure instanceof Error && !(failure instanceof Failure)) log.debug(failure.stack ?? "");
  }

  /** Every job ends here, however it ends. Returns the failure that its reports are to show. */
  #finish(job: Job, failure?: unknown): unknown {
    if (failure) this.#abandon(job, failure);
    const notes = job.targets.filter(({ waiting }) => waiting)
      .map((own) => ({ message: `${own.target?.label} ${waitingNote(own)}` }));
    notes.forEach(log.error);
    settleOutcomes(job);
    // A version that waits fails its job only now, so that it has blocked nothing.
    if (notes.length > 0) job.failure ??= new Failures(notes);
    return failure ?? job.failure;
  }

  /** The jobs of one project share its reports. */
  async #takeProject(jobs: readonly Job[]): Promise<void> {
    const [first] = jobs as [Job];
    const reporter = new Reporter(reportFilesOf(first, this.options.test), first.path);
    reporter.name = first.plan.project.name;
    // The lines of variants that work side by side must say whose they are.
    const scopeOf = (job: Job): Folder => jobs.length > 1 ? { ...job, name: job.title, isAlone: false } : job;
    const takeToEnd = (job: Job): Promise<unknown> =>
      this.#take(job, reporter).then(() => this.#finish(job), (failure: unknown) => this.#finish(job, failure));
    let failures: unknown[] | undefined;
    await reporter.during(async () => {
      failures = await allFinished(jobs.map((job) => within(scopeOf(job), () => takeToEnd(job))));
      await reporter.addUnbuilt(jobs.flatMap(({ targets }) => targets));
      for (const failure of failures) if (failure) throw failure;
    }).catch((failure: unknown) => {
      // If the earlier reports cannot be removed, no job has begun.
      if (!failures) jobs.forEach((job) => within(scopeOf(job), () => this.#finish(job, failure)));
    });
  }

  async carryOut(): Promise<FinishedFleet> {
    const byProject = Map.groupBy(this.#schedule.order, ({ path }) => path).values().toArray();
    await allFinished(byProject.map((jobs) => this.#takeProject(jobs)));
    await Promise.allSettled(this.options.run.background);
    return { ...this.fleet, jobs: byProject.flat() };
  }

  async preview(): Promise<void> {
    for (const { plan } of this.#schedule.order) this.#builtParents.checkAcyclic(plan);
    for (const job of this.#schedule.order) {
      if (!job.isAlone) print(`# ${job.title}`);
      await previewStages(await this.#stagePlan(job));
    }
  }
}

/** Decides what is to be done, before anything is built. */
async function prepare(fleet: Fleet, options: FleetOptions): Promise<FleetRun> {
  const { run, arch, publish, keepGoing } = options;
  const buildable = fleet.members.map((member) => ({ ...member, plan: buildableOn(run, { arch, plan: member.plan }) }));
  const choice = publish.ifOutdated
    ? await chooseOutdated({ ...fleet, members: buildable }, { ...publish, registries: run.registries })
    : undefined;
  const members = buildable.map((member) => ({ ...member, targets: startOf(member.plan, choice) }));
  const jobs = members.flatMap((member) => jobsOf(member, { keepGoing, decisions: choice?.decisions }));
  const alone = members.find(({ isAlone }) => isAlone);
  if (alone && jobs.length === 0 && hasImages(alone.plan, "rebuild")) log.ok("nothing is outdated");
  return new FleetRun({ ...fleet, members, jobs }, { ...options, assessAgain: choice?.assessAgain });
}

/** Prints what `runFleet` would do. */
export async function previewFleet(fleet: Fleet, options: FleetOptions): Promise<void> {
  await (await prepare(fleet, options)).preview();
  failIfAny(fleet.broken);
}

/** Takes the projects through the pipeline, parents first. A project's failure is part of the result. */
export async function runFleet(fleet: Fleet, options: FleetOptions): Promise<FinishedFleet> {
  return await (await prepare(fleet, options)).carryOut();
}

/** Throws unless every project has passed or needed nothing. Each failure has been reported before. */
export function judgeFleet({ jobs, broken }: FinishedFleet): void {
  const failed = jobs.filter(hasFailedItself);
  if (failed[0]?.isAlone) throw new Reported();
  failIfAny([...new Map(failed.map((job) => [job.path, job])).values(), ...broken], "failed");
}
