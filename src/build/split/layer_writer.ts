import { createHash } from "node:crypto";
import { join } from "node:path";
import { Failure } from "../../core/errors.ts";
import { encodeHeader, END_OF_ARCHIVE, paddingAfter } from "../../core/tar.ts";
import type { Layout } from "../../inventory/layout.ts";
import type { Descriptor } from "../../registry/schemas.ts";
import type { NewEntry } from "./entries.ts";

const BUFFER_SIZE = 2 ** 20;

/** The archives of an image's layers in a folder, and the file of a new one. */
export type Archives = Pick<Layout, "what" | "dir" | "layers" | "pathOf">;

/** Writes a tar archive through one buffer, and hashes it on the way. */
class Writer {
  readonly #buffer = new Uint8Array(BUFFER_SIZE);
  #used = 0;
  readonly hash = createHash("sha256");
  size = 0;

  constructor(private readonly file: Deno.FsFile, private readonly signal: AbortSignal) {}

  async flush(): Promise<void> {
    this.signal.throwIfAborted();
    const bytes = this.#buffer.subarray(0, this.#used);
    this.hash.update(bytes);
    for (let written = 0; written < bytes.length;) written += await this.file.write(bytes.subarray(written));
    this.size += this.#used;
    this.#used = 0;
  }

  /** Adds some bytes. `fill` writes the next of them into the room that it gets, and returns how many it has written. */
  async add(size: number, fill: (room: Uint8Array, done: number) => number): Promise<void> {
    for (let done = 0; done < size;) {
      if (this.#used === BUFFER_SIZE) await this.flush();
      const count = fill(this.#buffer.subarray(this.#used, Math.min(this.#used + size - done, BUFFER_SIZE)), done);
      if (count === 0) throw new Failure("a layer is cut off");
      this.#used += count;
      done += count;
    }
  }
}

/** Adds a layer to a layout whose own layers are not packed, with the content that those hold. */
export async function writeLayer(
  entries: Iterable<NewEntry>,
  { layout, signal }: { layout: Archives; signal: AbortSignal },
): Promise<Descriptor> {
  using cleanup = new DisposableStack();
  const sources = layout.layers.map((path) => cleanup.use(Deno.openSync(path)));
  const path = join(layout.dir, "layer.tar");
  const writer = new Writer(cleanup.use(Deno.createSync(path)), signal);
  const zeros = (room: Uint8Array): number => room.fill(0).length;
  for (const entry of entries) {
    const header = encodeHeader(entry);
    await writer.add(header.length, (room, done) => (room.set(header.subarray(done, done + room.length)), room.length));
    if (!entry.source?.size) continue;
    const { layer, offset, size } = entry.source;
    sources[layer]!.seekSync(offset, Deno.SeekMode.Start);
    await writer.add(size, (room) => sources[layer]!.readSync(room) ?? 0);
    await writer.add(paddingAfter(size), zeros);
  }
  await writer.add(END_OF_ARCHIVE, zeros);
  await writer.flush();
  const digest = `sha256:${writer.hash.digest("hex")}`;
  Deno.renameSync(path, layout.pathOf(digest));
  return { mediaType: "application/vnd.oci.image.layer.v1.tar", digest, size: writer.size };
}
