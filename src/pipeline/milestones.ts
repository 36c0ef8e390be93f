import { inBackground } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";

/** Something did not fail itself, but another's failure keeps it from going on. */
export class Blocked extends Failure {}

/** Promises that are settled from outside, and that nobody has to wait for. */
export class Milestones<K, T = void> {
  readonly #each: ReadonlyMap<K, PromiseWithResolvers<T>>;

  constructor(keys: readonly K[]) {
    this.#each = new Map(keys.map((key) => [key, Promise.withResolvers<T>()]));
    for (const { promise } of this.#each.values()) inBackground(promise);
  }

  has(key: K): boolean {
    return this.#each.has(key);
  }

  /** Settles once all are reached, or one is missed. */
  all(keys: readonly K[]): Promise<T[]> {
    return Promise.all(keys.map((key) => this.#each.get(key)!.promise));
  }

  reach(key: K, value: T): void {
    this.#each.get(key)?.resolve(value);
  }

  /** Has no effect on one that was reached. */
  miss(key: K, reason: Blocked): void {
    this.#each.get(key)?.reject(reason);
  }
}
