import { basename, dirname, join } from "node:path";
import { unpacked } from "../core/compression.ts";
import { Failure } from "../core/errors.ts";
import { readLimited } from "../core/http.ts";
import { entriesOf } from "../core/tar.ts";
import { type Files, isSystemFile } from "./system.ts";

const LARGEST_LAYER = 64 * 2 ** 30;
/** For all the files that are kept in memory together. */
const LARGEST_FILES = 256 * 2 ** 20;

/** The few files that an inventory needs, as they stand after each layer of an image. */
export class LayeredFiles implements Files {
  #files = new Map<string, Uint8Array>();
  #newest = new Set<string>();
  /** The bytes of all layers so far, unpacked. */
  size = 0;

  read(path: string): Promise<Uint8Array | undefined> {
    return Promise.resolve(this.#files.get(path));
  }

  readFolder(dir: string): Promise<ReadonlyMap<string, Uint8Array>> {
    const inside = [...this.#files].filter(([path]) => dirname(path) === dir);
    return Promise.resolve(new Map(inside.map(([path, content]) => [basename(path), content])));
  }

  /** Removes what lower layers have at or below a path, and tells whether there was any. */
  #hide(path: string): boolean {
    const hidden = [...this.#files.keys()].filter((known) =>
      !this.#newest.has(known) && (known === path || known.startsWith(join(path, "/")))
    );
    for (const known of hidden) this.#files.delete(known);
    return hidden.length > 0;
  }

  async *#counted(chunks: AsyncIterable<Uint8Array>, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      signal.throwIfAborted();
      this.size += chunk.length;
      yield chunk;
    }
  }

  /** Puts a layer on top, and tells whether it changed any of the files. */
  async apply(file: string, { what, signal }: { what: string; signal: AbortSignal }): Promise<boolean> {
    this.#newest = new Set();
    let isChanged = false;
    const tar = this.#counted(unpacked(Deno.openSync(file).readable, { limit: LARGEST_LAYER, what }), signal);
    for await (const { path, kind, body } of entriesOf(tar, what)) {
      if (kind === "folder") continue;
      // `.wh.NAME` deletes NAME, and `.wh..wh..opq` deletes all else in its folder.
      if (this.#hide(path.replace(/\/\.wh\.\.wh\.\.opq$/, "/").replace(/\/\.wh\.(?=[^/]+$)/, "/"))) isChanged = true;
      if (kind !== "file" || !isSystemFile(path) || basename(path).startsWith(".wh.")) continue;
      const held = this.#files.values().reduce((sum, { length }) => sum + length + 2 ** 16, 0);
      if (held > LARGEST_FILES) throw new Failure(`pkg's files in ${what} are larger than the limit of 256 MiB`);
      this.#files.set(path, await readLimited(body, { limit: LARGEST_FILES, what: `${path} in ${what}` }));
      this.#newest.add(path);
      isChanged = true;
    }
    return isChanged;
  }
}
