import { inBackground } from "../core/concurrency.ts";
import { Failure, ignoreFailure, type Problem } from "../core/errors.ts";
import { sleep } from "../core/poll.ts";
import { type Engine, podman } from "../tools/podman/engine.ts";

const PAUSE_MS = 2000;
/** An answer is late if it takes this many times as long as usual, and at least `LEAST_DELAY_MS` longer. */
const LATE_FACTOR = 3;
const LEAST_DELAY_MS = 1000;

/** The quickest answer of each host. A large store on ZFS makes every answer slow, which is no stall. */
const usualMs = new WeakMap<Engine, number>();

/** A failure that rests on an answer, and not on a deadline, so that more time would not change it. */
export class CertainFailure extends Failure {}

/** A failure in other words, which stays certain if it was. */
export function retold(failure: Failure, { message = failure.message, ...evidence }: Partial<Problem>): Failure {
  return new (failure instanceof CertainFailure ? CertainFailure : Failure)(message, { ...failure, ...evidence });
}

/** The time that podman's late answers have cost. Each stall may have begun at any time in the pause before it. */
export function timeLost(answersMs: readonly number[], usual: number): number {
  return answersMs.filter((ms) => ms > Math.max(usual * LATE_FACTOR, usual + LEAST_DELAY_MS))
    .reduce((sum, ms) => sum + ms - usual + PAUSE_MS, 0);
}

/** Measures the time in which podman itself does not answer. It asks nothing during its first seconds. */
export class StallWatch implements Disposable {
  readonly #over = new AbortController();
  #asking: Promise<void> = Promise.resolve();
  readonly #answersMs: number[] = [];

  constructor(private readonly engine: Engine) {
    inBackground(this.#watch());
  }

  async #ask(): Promise<void> {
    const started = performance.now();
    const signal = AbortSignal.any([this.engine.session.signal, this.#over.signal]);
    // This needs the lock on the layers, which a build on ZFS holds for minutes.
    const args = ["images", "--quiet", "--filter=reference=dbuild.invalid"];
    await podman(this.engine, args, { signal, interruptible: true });
    const ms = performance.now() - started;
    this.#answersMs.push(ms);
    usualMs.set(this.engine, Math.min(ms, usualMs.get(this.engine) ?? Infinity));
  }

  async #watch(): Promise<never> {
    for (;;) {
      await sleep(PAUSE_MS, this.#over.signal);
      await (this.#asking = this.#ask());
    }
  }

  /** The time so far, once podman answers again. */
  async lostMs(): Promise<number> {
    await this.#asking.catch(() => {});
    const answersMs = [...this.#answersMs];
    if (timeLost(answersMs, 0) === 0) return 0;
    // Every answer so far may have come during the stall.
    await this.#ask().catch(ignoreFailure);
    return timeLost(answersMs, usualMs.get(this.engine) ?? 0);
  }

  [Symbol.dispose](): void {
    this.#over.abort();
  }
}
