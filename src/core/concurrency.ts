const LONGEST_TURN_MS = 50;

/** A turn at something of which there are only so many. */
export interface Slot extends Disposable {
  /** Lets other work have the slot during a wait, and takes it back unless the wait fails. */
  lend(waiting: Promise<void>): Promise<void>;
}

/** Lets at most `size` pieces of work run at once, in the order in which they asked. */
export class Semaphore {
  #free: number;
  readonly #waiting = new Set<() => void>();

  constructor(size: number) {
    this.#free = size;
  }

  async #acquire(signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    if (this.#free > 0) return void this.#free--;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const leave = (): void => void (this.#waiting.delete(resolve) && reject(signal?.reason));
    this.#waiting.add(resolve);
    signal?.addEventListener("abort", leave);
    await promise.finally(() => signal?.removeEventListener("abort", leave));
  }

  #release(): void {
    const [next] = this.#waiting;
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next();
  }

  /** Waits for a slot, or until the signal aborts. */
  async take(signal?: AbortSignal): Promise<Slot> {
    await this.#acquire(signal);
    let isHeld = true;
    const release = (): void => {
      if (isHeld) this.#release();
      isHeld = false;
    };
    return {
      lend: async (waiting) => {
        release();
        await waiting;
        await this.#acquire(signal);
        isHeld = true;
      },
      [Symbol.dispose]: release,
    };
  }

  async run<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    using _ = await this.take(signal);
    return await work();
  }
}

/** Like `Promise.all`, but lets every piece finish, and so clean up, before it throws the first error. */
export async function allFinished<T>(pieces: readonly Promise<T>[]): Promise<T[]> {
  const errors: unknown[] = [];
  await Promise.all(pieces.map((piece) => piece.catch((error: unknown) => errors.push(error))));
  if (errors.length > 0) throw errors[0];
  return await Promise.all(pieces);
}

/** Starts work whose result is awaited later, or never, without a rejection counting as unhandled meanwhile. */
export function inBackground<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

let lastBreak = 0;

/** Gives probes and other work a turn, if a long loop has kept them waiting. */
export async function makeWay(): Promise<void> {
  if (performance.now() - lastBreak < LONGEST_TURN_MS) return;
  await new Promise((resolve) => setTimeout(resolve));
  lastBreak = performance.now();
}
