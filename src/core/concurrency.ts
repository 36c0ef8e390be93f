/** Lets at most `size` pieces of work run at once, in the order in which they asked. */
export class Semaphore {
  #free: number;
  readonly #waiting: (() => void)[] = [];

  constructor(size: number) {
    this.#free = size;
  }

  async #take(): Promise<void> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
  }

  #give(): void {
    const next = this.#waiting.shift();
    if (next) next();
    else this.#free++;
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    await this.#take();
    try {
      return await work();
    } finally {
      this.#give();
    }
  }

  /** Inside `run`: lets other work have the slot during a long wait. */
  async lend(waiting: Promise<void>): Promise<void> {
    this.#give();
    await waiting.finally(() => this.#take());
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
