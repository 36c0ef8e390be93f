import { Semaphore } from "../core/concurrency.ts";
import { sumOf } from "../core/text.ts";
import { type Blocked, Milestones } from "../pipeline/milestones.ts";
import { inOrder } from "../plan/graph.ts";

/** A test mostly waits for its app to settle, so this many projects may be at work for each build. */
const PROJECTS_PER_BUILD = 3;

/** How many jobs may be at work on some hosts. Each that is tested may hold a browser; the dispatcher limits the builds. */
export function widthOn(hosts: readonly { cpus: number }[], parallel?: number): number {
  return Math.max(1, sumOf(hosts.map(({ cpus }) => (parallel ?? cpus) + 1))) * PROJECTS_PER_BUILD;
}

/** The rules of one run. */
export interface ScheduleOptions<Job> {
  /** The other jobs whose images a job needs. */
  parentsOf(job: Job): readonly Job[];
  /** Release nothing until every job is verified. */
  readonly together: boolean;
  /** How many jobs may be at work at once. */
  readonly width: number;
}

/** Who waits for whom. Jobs that need each other form a group, all of which is verified before any is released. */
export class Schedule<Job> {
  /** Parents come first. */
  readonly order: readonly Job[];
  readonly #groups: ReadonlyMap<Job, readonly Job[]>;
  readonly #verified: Milestones<Job>;
  readonly #released: Milestones<Job>;
  readonly #slots: Semaphore;

  constructor(jobs: readonly Job[], private readonly options: ScheduleOptions<Job>) {
    const groups = inOrder(jobs, options.parentsOf);
    this.order = groups.flat();
    this.#groups = new Map(groups.flatMap((group) => group.map((job) => [job, group])));
    this.#verified = new Milestones(jobs);
    this.#released = new Milestones(jobs);
    this.#slots = new Semaphore(options.width);
  }

  #earlier(job: Job): Job[] {
    return this.options.parentsOf(job).filter((parent) => !this.#groups.get(job)!.includes(parent));
  }

  /** A job, and every job that it needs, directly or not. */
  lineage(job: Job): Job[] {
    const found = new Set([job]);
    for (const next of found) this.options.parentsOf(next).forEach((parent) => found.add(parent));
    return [...found];
  }

  /** Builds and tests, once the job's parents allow it. */
  async verify(job: Job, work: () => Promise<void>): Promise<void> {
    await (this.options.together ? this.#verified : this.#released).all(this.#earlier(job));
    // The jobs of a group wait for each other's images, so none may wait for a slot.
    await (this.#groups.get(job)!.length > 1 ? work() : this.#slots.run(work));
    this.#verified.reach(job);
  }

  /** Publishes, once all that must pass has passed, and the job's parents are published. */
  async release(job: Job, work: () => Promise<void>): Promise<void> {
    await this.#verified.all(this.options.together ? this.order : this.#groups.get(job)!);
    await this.#released.all(this.#earlier(job));
    await this.#slots.run(work);
    this.#released.reach(job);
  }

  /** Does work that no other job waits for. */
  finish(work: () => Promise<void>): Promise<void> {
    return this.#slots.run(work);
  }

  /** Holds back all that still wait for a job. */
  abandon(job: Job, reason: Blocked): void {
    this.#verified.miss(job, reason);
    this.#released.miss(job, reason);
  }
}
