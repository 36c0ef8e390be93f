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

/** Throws as soon as the app is no longer running. */
async function awaitEnd(app: App, signal: AbortSignal): Promise<never> {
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
  /** Whether a report will show the log of a pass too. */
  readonly keepLog: boolean;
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
  /** When the app was started, on the clock of `performance.now()`. */
  startedAt = 0;
  /** Aborts when the app ends, or the round is called off. */
  signal: AbortSignal;
  /** Set where the app may have services. */
  supervision?: Supervision;
  #app?: App;
  #upAt?: number;
  #ended = new AbortController();
  #unwatched = new AbortController();
  readonly #watches: Promise<void>[] = [];

  constructor(readonly plan: RoundPlan, readonly setting: RoundSetting) {
    [this.subject, this.spec, this.signal] = [plan.subject, plan.spec, setting.signal];
    this.seeded = setting.seeded ?? new Client();
    this.client = this.seeded.clone();
  }

  get isStarted(): boolean {
    return this.#app !== undefined;
  }

  get app(): App {
    if (!this.#app) throw new Error("a gate ran before the app was started");
    return this.#app;
  }

  /** When it began to settle, on the clock of `startedAt`. */
  get upAt(): number {
    return this.#upAt ?? performance.now();
  }

  /** The wait that ends `cit.wait` seconds after the app's start. */
  get wait(): Wait {
    const limitMs = this.spec.wait * 1000;
    const least = performance.now() + Math.min(limitMs, LEAST_PATIENCE_MS);
    return { deadline: Math.max(this.startedAt + limitMs, least), signal: this.signal };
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
    this.startedAt = Math.min(this.startedAt + ms, performance.now());
  }

  /** Runs `work` until the app is stopped. If it throws, every wait on the app ends. */
  #watch(work: (signal: AbortSignal) => Promise<void>): void {
    const signal = AbortSignal.any([this.setting.signal, this.#unwatched.signal]);
    this.#watches.push(work(signal).catch((error) => signal.aborted ? undefined : this.#ended.abort(error)));
  }

  async #stopWatching(): Promise<void> {
    this.#unwatched.abort();
    await Promise.all(this.#watches);
  }

  /** Starts to follow the app's services. One that fails ends every wait. */
  supervise(): void {
    const supervision = new Supervision(this.app, { ...this.spec, mayLoseSome: this.plan.isPublished });
    this.supervision = supervision;
    this.#watch((signal) => supervision.watch(signal));
  }

  /** Starts the app, in place of the one before. */
  async start(): Promise<void> {
    const { backend, stopped, signal, row } = this.setting;
    await this.#stopWatching();
    const app = this.#app = await (stopped?.resume() ?? backend.start(this));
    [this.#ended, this.#unwatched] = [new AbortController(), new AbortController()];
    this.signal = AbortSignal.any([signal, this.#ended.signal]);
    this.startedAt = performance.now();
    this.supervision = undefined;
    this.#watch((signal) => awaitEnd(app, signal));
    if (!isInteractive) return;
    row.countTo(this.spec.wait);
    const lines = new LineSplitter((line) => row.note(line));
    this.#watch((signal) => app.followLog({ signal, onText: (text) => lines.write(text) }).catch(() => {}));
  }

  /** Stops the app as a host would, so that it can put its data in order. A jail cannot be stopped. */
  async stop(): Promise<Stopped | undefined> {
    await this.#stopWatching();
    return await this.app.stop?.();
  }

  /** Ends the watch on the app, which is the backend's to remove. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#stopWatching();
  }
}
