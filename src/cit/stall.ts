import { inBackground } from "../core/concurrency.ts";
import { sleep } from "../core/poll.ts";
import { type Engine, podman } from "../tools/podman/engine.ts";

const PAUSE_MS = 2000;
/** podman answers in a fraction of this, unless another program holds its store or the host is overloaded. */
const SLOW_MS = 1000;

/** Measures the time in which podman itself does not answer. It asks nothing during its first seconds. */
export class StallWatch implements Disposable {
  readonly #over = new AbortController();
  #asking: Promise<void> = Promise.resolve();
  #ms = 0;

  constructor(private readonly engine: Engine) {
    inBackground(this.#watch());
  }

  async #ask(): Promise<void> {
    const started = performance.now();
    const signal = AbortSignal.any([this.engine.session.signal, this.#over.signal]);
    // This needs the lock on the layers, which a build on ZFS holds for minutes.
    await podman(this.engine, ["images", "--quiet", "--filter=reference=dbuild.invalid"], {
      signal,
      interruptible: true,
    });
    const ms = performance.now() - started;
    // It may have begun at any time in the pause.
    if (ms > SLOW_MS) this.#ms += ms + PAUSE_MS;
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
    return this.#ms;
  }

  [Symbol.dispose](): void {
    this.#over.abort();
  }
}
