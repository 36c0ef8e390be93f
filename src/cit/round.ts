import type { Slot } from "../core/concurrency.ts";
import { LineSplitter } from "../core/lines.ts";
import type { LiveRow } from "../core/live_list.ts";
import { sleep, type Wait } from "../core/poll.ts";
import { isInteractive } from "../core/terminal.ts";
import type { FileFacts } from "../inventory/file_facts.ts";
import type { App, Backend, Stopped } from "../runtime/backend.ts";
import type { Address } from "../runtime/probes/tcp.ts";
import type { Launch, Spec, Subject } from "../runtime/spec.ts";
import type { Observation } from "./observe/observation.ts";
import type { Evidence } from "./result.ts";
import type { RoundPlan } from "./rounds.ts";
import { Supervision } from "./services/supervision.ts";
import { Client } from "./steps/client.ts";

const STATE_POLL_MS = 250;
// A quick app is through its gates by then, and the last gate asks for its state anyway.
const WATCH_AFTER_MS = 500;
// However late a gate's turn comes, it gets the time for an honest try.
const LEAST_PATIENCE_MS = 3000;

/** The reason with which an app's end aborts every wait on it. */
export class AppEnded extends Error {}

interface Running {
  readonly app: App;
  since: number;
  readonly signal: AbortSignal;
  supervision?: Supervision;
  /** Runs `work` until the app is stopped. If it throws, every wait on the app ends. */
  keep(work: (signal: AbortSignal) => Promise<void>): void;
  stopWatching(): Promise<void>;
}

/** Throws as soon as the app is no longer running. */
async function watch(app: App, signal: AbortSignal): Promise<never> {
  await sleep(WATCH_AFTER_MS, signal);
  for (;;) {
    await app.waitForEnd(signal);
    const state = await app.state(signal);
    if (!state.running) throw new AppEnded(state.description);
    await sleep(STATE_POLL_MS, signal);
  }
}

/** What a lane gives to one of its rounds. */
export interface RoundSetting {
  readonly backend: Backend;
  /** Set if the app of the round before is to start again. */
  readonly stopped?: Stopped;
  /** What the seed has left in the client, if it has run on these volumes. */
  readonly seeded?: Client;
  /** What the files of a round's image show, if they can be read. */
  filesOf(plan: RoundPlan): Promise<FileFacts | undefined>;
  readonly slot: Slot;
  readonly row: LiveRow;
  readonly signal: AbortSignal;
}

/** One start of an app: what the gates work with. */
export class Round implements Launch, AsyncDisposable {
  readonly subject: Subject;
  /** The published image's changes once its port is known. */
  spec: Spec;
  readonly seen: Observation = { startedAt: Date.now() };
  readonly evidence: Evidence = {};
  /** The addresses at which the app's ports were found open. */
  readonly addresses = new Map<number, Address>();
  /** Each round begins with what the seed has left, so that each round of checks is like the first. */
  seeded: Client;
  readonly client: Client;
  #running?: Running;
  #upAt?: number;

  constructor(readonly plan: RoundPlan, readonly setting: RoundSetting) {
    [this.subject, this.spec] = [plan.subject, plan.spec];
    this.seeded = setting.seeded ?? new Client();
    this.client = this.seeded.clone();
  }

  get isStarted(): boolean {
    return this.#running !== undefined;
  }

  get #current(): Running {
    if (!this.#running) throw new Error("a gate ran before the app was started");
    return this.#running;
  }

  get app(): App {
    return this.#current.app;
  }

  /** When the app was started, on the clock of `performance.now()`. */
  get startedAt(): number {
    return this.#current.since;
  }

  /** When it began to settle, on the same clock. */
  get upAt(): number {
    return this.#upAt ?? performance.now();
  }

  /** Aborts when the app ends, or the round is called off. */
  get signal(): AbortSignal {
    return this.#running?.signal ?? this.setting.signal;
  }

  /** The wait that ends `cit.wait` seconds after the app's start. */
  get wait(): Wait {
    const limitMs = this.spec.wait * 1000;
    const least = performance.now() + Math.min(limitMs, LEAST_PATIENCE_MS);
    return { deadline: Math.max(this.startedAt + limitMs, least), signal: this.signal };
  }

  /** Set where the app may have services. */
  get supervision(): Supervision | undefined {
    return this.#current.supervision;
  }

  /** Waits until the app has run for `settle` seconds, and for at least `leastMs` more. Other rounds go on meanwhile. */
  settle(leastMs = 0): Promise<void> {
    this.#upAt ??= performance.now();
    const ms = Math.max(leastMs, this.startedAt + this.spec.settle * 1000 - performance.now());
    const waiting = sleep(ms, this.signal);
    return ms > 0 ? this.setting.slot.lend(waiting) : waiting;
  }

  /** Takes time that was not the app's fault off its clock. */
  excuse(ms: number): void {
    if (this.#running) this.#running.since = Math.min(this.#running.since + ms, performance.now());
  }

  /** Starts to follow the app's services. One that fails ends every wait. */
  supervise(): void {
    const supervision = new Supervision(this.app, { ...this.spec, mayLoseSome: this.plan.isPublished });
    this.#current.supervision = supervision;
    this.#current.keep((signal) => supervision.watch(signal));
  }

  /** Starts the app, in place of the one before. */
  async start(): Promise<void> {
    const { backend, stopped, signal, row } = this.setting;
    await this.#running?.stopWatching();
    const app = await (stopped?.resume() ?? backend.start(this));
    const [ended, finished] = [new AbortController(), new AbortController()];
    const watchSignal = AbortSignal.any([signal, finished.signal]);
    const watches: Promise<void>[] = [];
    this.#running = {
      app,
      since: performance.now(),
      signal: AbortSignal.any([signal, ended.signal]),
      keep: (work) =>
        void watches.push(work(watchSignal).catch((error) => watchSignal.aborted ? undefined : ended.abort(error))),
      async stopWatching(): Promise<void> {
        finished.abort();
        await Promise.all(watches);
      },
    };
    this.#running.keep((signal) => watch(app, signal));
    if (!isInteractive) return;
    row.countTo(this.spec.wait);
    const lines = new LineSplitter((line) => row.note(line));
    this.#running.keep((signal) => app.followLog({ signal, onText: (text) => lines.write(text) }).catch(() => {}));
  }

  /** Stops the app as a host would, so that it can put its data in order. A jail cannot be stopped. */
  async stop(): Promise<Stopped | undefined> {
    await this.#current.stopWatching();
    return await this.app.stop?.();
  }

  /** Ends the watch on the app, which is the backend's to remove. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.#running?.stopWatching();
  }
}
