import { allFinished, inBackground } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import { abortable, sleep } from "../core/poll.ts";
import type { Target } from "../plan/plan.ts";
import type { Engine } from "../tools/podman/engine.ts";
import type { Hosts } from "./hosts.ts";

const HEARTBEAT_MS = 20_000;

/** A turn on a host. */
export interface Turn {
  readonly engine: Engine;
  /** Lets the host start its next target while this one's work goes on. */
  release(): void;
}

/** What to do for each target, and how many may have their turn on one host at once. */
interface Job<T> {
  readonly targets: readonly Target[];
  /** By default, as many as the host has CPUs. */
  readonly turnsPerHost?: number;
  /** Settles when a target may ask for its turn. */
  isReady(target: Target): Promise<unknown>;
  work(target: Target, turn: Turn): Promise<T>;
}

interface Waiter extends PromiseWithResolvers<Turn> {
  readonly target: Target;
  /** Aborts when its job gets no more turns. */
  readonly closed: AbortSignal;
}

/** Hands each target to the first host of its kind that is free. All projects of a run share one. */
class Queue {
  readonly #busy = new Map<Engine, number>();
  #waiting: Waiter[] = [];

  constructor(private readonly hosts: Hosts, private readonly turnsPerHost?: number) {}

  turnFor(target: Target, closed: AbortSignal): Promise<Turn> {
    const waiter = { ...Promise.withResolvers<Turn>(), target, closed };
    this.#waiting.push(waiter);
    this.#serve();
    return waiter.promise;
  }

  #load(engine: Engine): number {
    return this.#busy.get(engine) ?? 0;
  }

  #serve(): void {
    this.#waiting = this.#waiting.filter(({ target, closed, resolve, reject }) => {
      try {
        closed.throwIfAborted();
        const engine = this.hosts.hostsFor(target.arch).sort((a, b) => this.#load(a) - this.#load(b))
          .find((host) => this.#load(host) < (this.turnsPerHost ?? host.cpus));
        if (!engine) return true;
        resolve(this.#turnOn(engine));
      } catch (error) {
        reject(error);
      }
      return false;
    });
  }

  #turnOn(engine: Engine): Turn {
    this.#busy.set(engine, this.#load(engine) + 1);
    let released = false;
    const release = (): void => {
      if (released) return;
      released = true;
      this.#busy.set(engine, this.#load(engine) - 1);
      this.#serve();
    };
    return { engine, release };
  }
}

const queues = new WeakMap<Hosts, Queue>();

/** A host that vanishes without closing its connections would otherwise keep a build waiting for ever. */
async function heartbeat(hosts: Hosts, signal: AbortSignal): Promise<void> {
  for (;;) {
    await sleep(HEARTBEAT_MS, signal);
    await Promise.all(hosts.engines.map((engine) => hosts.confirm(engine)));
  }
}

/**
 * Does a job for every target, each on a host of its architecture. The targets of a host that drops out start
 * again on another, finished ones too, since their images went with it. Any other failure starts no more.
 */
export async function dispatch<T>(hosts: Hosts, { targets, ...job }: Job<T>): Promise<T[]> {
  const queue = queues.get(hosts) ?? new Queue(hosts, job.turnsPerHost);
  queues.set(hosts, queue);
  const failed = new AbortController();
  const done = new Map<Target, { engine: Engine; result: T }>();

  const attempt = async (target: Target): Promise<void> => {
    let turn: Turn | undefined;
    try {
      await abortable(job.isReady(target), failed.signal);
      turn = await queue.turnFor(target, failed.signal);
      done.set(target, { engine: turn.engine, result: await job.work(target, turn) });
    } catch (error) {
      if (!turn || await hosts.confirm(turn.engine).catch(() => true)) {
        failed.abort(error);
        throw error;
      }
      turn.release();
      log.info(`${target.label} needs another host than ${turn.engine.name}`);
      await attempt(target);
    } finally {
      turn?.release();
    }
  };

  const finished = new AbortController();
  inBackground(heartbeat(hosts, finished.signal));
  try {
    for (let pending = targets; pending.length > 0;) {
      await allFinished(pending.map(attempt));
      await Promise.all(hosts.engines.map((engine) => hosts.confirm(engine)));
      pending = targets.filter((target) => !hosts.engines.includes(done.get(target)!.engine));
    }
  } finally {
    finished.abort();
  }
  return targets.map((target) => done.get(target)!.result);
}
