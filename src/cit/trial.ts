import { sleep, type Wait } from "../core/poll.ts";
import type { App, Backend } from "./backends/backend.ts";
import type { Address } from "./probes/tcp.ts";
import type { Evidence } from "./result.ts";
import type { Spec, Subject } from "./spec.ts";

const STATE_POLL_MS = 250;
// A quick app is through its gates by then, and the last gate asks for its state anyway.
const WATCH_AFTER_MS = 500;
// However late a gate's turn comes, it gets the time for an honest try.
const LEAST_PATIENCE_MS = 3000;

/** The reason with which an app's end aborts every wait on it. */
export class AppEnded extends Error {}

interface Running {
  readonly app: App;
  readonly since: number;
  readonly signal: AbortSignal;
  stopWatching(): Promise<void>;
}

/** Aborts `ended` as soon as the app is no longer running. */
async function watch(app: App, { ended, signal }: { ended: AbortController; signal: AbortSignal }): Promise<void> {
  try {
    await sleep(WATCH_AFTER_MS, signal);
    for (;;) {
      await app.waitForEnd(signal);
      const state = await app.state(signal);
      if (!state.running) return ended.abort(new AppEnded(state.description));
      await sleep(STATE_POLL_MS, signal);
    }
  } catch (error) {
    if (!signal.aborted) ended.abort(error);
  }
}

/** One test in progress: what the gates work with. */
export class Trial implements AsyncDisposable {
  readonly evidence: Evidence = {};
  /** The address at which the app's port was found open. */
  address?: Address;
  #running?: Running;

  constructor(readonly subject: Subject, readonly spec: Spec, readonly backend: Backend) {}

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

  /** Starts the app, in place of the one that runs. */
  async start(env: Readonly<Record<string, string>> = {}): Promise<void> {
    await this.#stop();
    const app = await this.backend.start(env);
    const { signal } = this.subject.engine.session;
    const [ended, finished] = [new AbortController(), new AbortController()];
    const watching = watch(app, { ended, signal: AbortSignal.any([signal, finished.signal]) });
    this.#running = {
      app,
      since: performance.now(),
      signal: AbortSignal.any([signal, ended.signal]),
      stopWatching(): Promise<void> {
        finished.abort();
        return watching;
      },
    };
  }

  async #stop(): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    await Promise.all([running?.stopWatching(), running?.app[Symbol.asyncDispose]()]);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#stop();
    await this.backend[Symbol.asyncDispose]();
  }
}
