import { Failure } from "./errors.ts";
import { readLimited } from "./http.ts";

const BLOCK = 512;
const LARGEST_HEADER = 2 ** 20;
const KINDS: Readonly<Record<string, TarEntry["kind"]>> = { "": "file", "0": "file", "7": "file", "5": "folder" };

/** One entry of a tar archive. */
export interface TarEntry {
  /** Absolute, with no slash at its end. */
  readonly path: string;
  readonly kind: "file" | "folder" | "other";
  readonly size: number;
  /** In seconds since 1970. */
  readonly modified: number;
  readonly body: AsyncIterable<Uint8Array>;
}

/** Hands out a stream's bytes up to given positions. */
class Cursor {
  position = 0;
  #rest: Uint8Array = new Uint8Array();

  constructor(private readonly chunks: AsyncIterator<Uint8Array>, private readonly what: string) {}

  async hasMore(): Promise<boolean> {
    while (this.#rest.length === 0) {
      const next = await this.chunks.next();
      if (next.done) return false;
      this.#rest = next.value;
    }
    return true;
  }

  async *upTo(end: number): AsyncGenerator<Uint8Array> {
    while (this.position < end) {
      if (!await this.hasMore()) throw new Failure(`${this.what} is cut off`);
      const part = this.#rest.subarray(0, end - this.position);
      this.#rest = this.#rest.subarray(part.length);
      this.position += part.length;
      yield part;
    }
  }

  take(size: number): Promise<Uint8Array> {
    return readLimited(this.upTo(this.position + size), { limit: LARGEST_HEADER, what: `a header in ${this.what}` });
  }
}

const decoder = new TextDecoder();

function textOf(bytes: Uint8Array): string {
  const end = bytes.indexOf(0);
  return decoder.decode(end < 0 ? bytes : bytes.subarray(0, end));
}

function parseHeader(block: Uint8Array, what: string): { name: string; type: string; size: number } {
  const field = (start: number, length: number): string => textOf(block.subarray(start, start + length));
  const sum = block.reduce((total, byte, at) => total + (at >= 148 && at < 156 ? 32 : byte), 0);
  // GNU tar writes a size of 8 GiB or more in base 256.
  const size = block[124] === 0x80
    ? block.subarray(125, 136).reduce((total, byte) => total * 256 + byte, 0)
    : parseInt(field(124, 12).trim() || "0", 8);
  if (sum !== parseInt(field(148, 8), 8) || !(size >= 0)) {
    throw new Failure(`${what} is damaged, or is not a tar archive`);
  }
  return { name: `${field(257, 6) === "ustar" ? field(345, 155) : ""}/${field(0, 100)}`, type: field(156, 1), size };
}

/** The entries of a tar archive, one at a time. A body that the caller has not read is skipped. */
export async function* entriesOf(tar: AsyncIterable<Uint8Array>, what: string): AsyncGenerator<TarEntry> {
  const chunks = tar[Symbol.asyncIterator]();
  const cursor = new Cursor(chunks, what);
  // An extended header or a long name describes the entry that follows it.
  let extended: { path?: string; size?: string } = {};
  try {
    while (await cursor.hasMore()) {
      const block = await cursor.take(BLOCK);
      if (block.every((byte) => byte === 0)) break;
      const { name, type, size: stated } = parseHeader(block, what);
      const isExtension = /[xgLK]/.test(type);
      const size = /[1-6]/.test(type)
        ? 0
        : isExtension || !/^\d+$/.test(extended.size ?? "")
        ? stated
        : Number(extended.size);
      const start = cursor.position;
      if (type === "L") extended.path = textOf(await cursor.take(size));
      if (type === "x") {
        const records = decoder.decode(await cursor.take(size)).matchAll(/^\d+ (path|size)=(.*)$/gm);
        for (const [, key, value] of records) extended[key as "path" | "size"] = value;
      }
      if (!isExtension) {
        const parts = (extended.path ?? name).split("/").filter((part) => part !== "" && part !== ".");
        yield {
          path: `/${parts.join("/")}`,
          kind: KINDS[type] ?? "other",
          size,
          modified: parseInt(textOf(block.subarray(136, 148)), 8),
          body: cursor.upTo(start + size),
        };
        extended = {};
      }
      for await (const _ of cursor.upTo(start + Math.ceil(size / BLOCK) * BLOCK));
    }
    // The checksum of a packed archive is at its very end.
    while (!(await chunks.next()).done);
  } finally {
    await chunks.return?.();
  }
}
