import { LineSplitter } from "../core/lines.ts";
import type { LiveRow } from "../core/live_list.ts";
import { log } from "../core/log.ts";
import { sleep, type Wait } from "../core/poll.ts";
import { isInteractive } from "../core/terminal.ts";
import type { App, Backend, Stopped } from "../runtime/backend.ts";
import type { Cookies } from "../runtime/probes/cookies.ts";
import type { Address } from "../runtime/probes/tcp.ts";
import type { Evidence } from "./result.ts";
import { Supervision } from "./services/supervision.ts";
import type { Spec, Subject } from "../runtime/spec.ts";

const STATE_POLL_MS = 250;
// A quick app is through its gates by then, and the last gate asks for its state anyway.
const WATCH_AFTER_MS = 500;
// However late a gate's turn comes, it gets the time for an honest try.
const LEAST_PATIENCE_MS = 3000;

const SHORT_WAIT_MS = 2000;
const LOG_LINES = 5000;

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

const said = new WeakMap<Subject, Set<string>>();

/** Warns of something about a subject, unless an earlier round of its gates has done so. */
export function warnOnce(subject: Subject, message: string): void {
  const known = said.get(subject) ?? new Set();
  if (!known.has(message)) log.warn(`${subject.label} ${message}`);
  said.set(subject, known.add(message));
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

/** What the steps of a test carry from one to the next, as a user's client would. */
export interface ClientState {
  readonly cookies: Cookies;
  readonly captured: Map<string, string>;
}

/** One test in progress: what the gates work with. */
export class Trial implements AsyncDisposable {
  /** When it began, in seconds since 1970. */
  readonly createdAt = Math.floor(Date.now() / 1000);
  readonly evidence: Evidence = {};
  /** The addresses at which the app's ports were found open. */
  readonly addresses = new Map<number, Address>();
  /** What the current gate has warned of. */
  readonly warnings: string[] = [];
  /** The variables that the latest start added to the spec's. */
  env: Readonly<Record<string, string>> = {};
  /** Shows the deadline and the app's last line, on a terminal. */
  row?: LiveRow;
  /** The exposed ports that the running gate found open to the outside. */
  listening: readonly string[] = [];
  /** What the seed has left in the client. Each start begins with it, so that each round of checks is like the first. */
  seeded: ClientState = { cookies: new Map(), captured: new Map() };
  client: ClientState = structuredClone(this.seeded);
  /** How often the app has been started. */
  starts = 0;
  #running?: Running;
  #stopped?: Stopped;
  #isOver = false;

  constructor(readonly subject: Subject, public spec: Spec, readonly backend: Backend) {}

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

  /** Aborts when the app ends, or the run is stopped. */
  get signal(): AbortSignal {
    return this.#running?.signal ?? this.subject.engine.session.signal;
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

  /** The end of the app's log; nothing if the app has not started. */
  async readLog(): Promise<string[]> {
    return await this.#running?.app.lastLines(LOG_LINES, this.subject.engine.session.signal) ?? [];
  }

  /** Says that something is odd, though no failure by itself. */
  warn(message: string): void {
    this.warnings.push(message);
    if (!this.subject.isQuiet) warnOnce(this.subject, message);
  }

  /** Waits until the app has run for `cit.settle` seconds, and for at least `leastMs` more. Other tests go on meanwhile. */
  settle(leastMs = 0): Promise<void> {
    const ms = Math.max(leastMs, this.startedAt + this.spec.settle * 1000 - performance.now());
    const waiting = sleep(ms, this.signal);
    return ms > SHORT_WAIT_MS && this.subject.slots ? this.subject.slots.lend(waiting) : waiting;
  }

  /** Takes time that was not the app's fault off its clock. */
  excuse(ms: number): void {
    if (this.#running) this.#running.since = Math.min(this.#running.since + ms, performance.now());
  }

  /** Starts to follow the app's services. One that fails ends every wait. */
  supervise(): void {
    const supervision = this.#current.supervision = new Supervision(this.app, this.spec);
    this.#current.keep((signal) => supervision.watch(signal));
  }

  /** Stops the app as a host would, so that it can put its data in order. */
  async stopCleanly(): Promise<Stopped> {
    await this.#current.stopWatching();
    if (!this.app.stop) throw new Error("this backend cannot stop an app");
    return this.#stopped = await this.app.stop();
  }

  /** Starts the app: the same container if that was stopped, and otherwise a new one in place of any that runs. */
  async start(env: Readonly<Record<string, string>> = {}): Promise<void> {
    const stopped = this.#stopped;
    this.#stopped = undefined;
    if (!stopped) {
      await this.#stop();
      this.env = env;
    }
    this.addresses.clear();
    this.client = structuredClone(this.seeded);
    this.starts++;
    const app = await (stopped?.resume() ?? this.backend.start(env));
    const { signal } = this.subject.engine.session;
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
    if (isInteractive && this.row) this.#showOn(this.row);
  }

  #showOn(row: LiveRow): void {
    row.countTo(this.spec.wait);
    const lines = new LineSplitter((line) => row.note(line));
    this.#current.keep((signal) => this.app.followLog({ signal, onText: (text) => lines.write(text) }).catch(() => {}));
  }

  async #stop(): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    await Promise.all([running?.stopWatching(), running?.app[Symbol.asyncDispose]()]);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#isOver) return;
    this.#isOver = true;
    await this.#stop();
    await this.backend[Symbol.asyncDispose]();
  }
}
