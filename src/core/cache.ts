import { createHash } from "node:crypto";
import { join } from "node:path";
import { messageOf } from "./errors.ts";
import { remove, writeFile } from "./files.ts";
import { log } from "./log.ts";
import { cacheDir } from "./system.ts";

/** One JSON value in the user's cache folder. An entry that cannot be read or written is just not there. */
export class CacheEntry<T> {
  readonly #file?: string;

  /** `kind` names the folder, and must change whenever the shape of `T` does. */
  constructor(kind: string, key: string) {
    this.#file = cacheDir(join(kind, `${createHash("sha256").update(key).digest("hex").slice(0, 40)}.json`));
  }

  read(): { value: T; ageMs: number } | undefined {
    try {
      const value = JSON.parse(Deno.readTextFileSync(this.#file ?? "")) as T;
      return { value, ageMs: Date.now() - Number(Deno.statSync(this.#file!).mtime) };
    } catch {
      return undefined;
    }
  }

  get value(): T | undefined {
    return this.read()?.value;
  }

  /** Returns the reason if it could not be written. */
  write(value: T): string | undefined {
    try {
      if (!this.#file) throw new Error("neither HOME nor XDG_CACHE_HOME is set");
      writeFile(this.#file, JSON.stringify(value), { mode: 0o600 });
    } catch (error) {
      // An earlier value, such as a pass, must not stand in for this one.
      if (this.#file) remove(this.#file);
      log.debug(`not cached: ${messageOf(error)}`);
      return messageOf(error);
    }
  }

  /** The stored value, or else a new one, which is then stored. */
  async readOr(make: () => Promise<T>): Promise<T> {
    const stored = this.read();
    if (stored) return stored.value;
    const value = await make();
    this.write(value);
    return value;
  }
}

/** Makes each value once, however many ask for it at the same time. A promise that rejects is made again. */
export class Memo<T> {
  readonly #values = new Map<string, T>();

  get(key: string, make: () => T): T {
    if (this.#values.has(key)) return this.#values.get(key)!;
    const value = make();
    this.#values.set(key, value);
    if (value instanceof Promise) value.catch(() => this.#values.delete(key));
    return value;
  }
}
