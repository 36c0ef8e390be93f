import { createTarDecoder } from "modern-tar";
import { Failure, messageOf } from "./errors.ts";

type Bytes = ReadableStream<Uint8Array>;

/** One entry of a tar archive. */
export interface TarEntry {
  /** Absolute, with no slash at its end. */
  readonly path: string;
  readonly kind: "file" | "folder" | "other";
  readonly body: Bytes;
}

/** The most that something may unpack to, and what it is called in the error. */
export interface Limit {
  readonly limit: number;
  readonly what: string;
}

async function unzstd(packed: Bytes): Promise<Bytes> {
  const { Decompress } = await import("fzstd");
  const parts: Uint8Array[] = [];
  const decoder = new Decompress((part) => void parts.push(part));
  // A few bytes can stand for 128 KiB, so small steps are what keeps the memory bounded.
  const step = 1024;
  return ReadableStream.from(async function* () {
    for await (const chunk of packed) {
      for (let at = 0; at < chunk.length; at += step) {
        decoder.push(chunk.subarray(at, at + step));
        yield* parts.splice(0);
      }
    }
    decoder.push(new Uint8Array(), true);
    yield* parts;
  }());
}

async function decompress(source: Blob | Bytes): Promise<Bytes> {
  const reader = (source instanceof Blob ? source.stream() : source).getReader();
  const { value: first = new Uint8Array() } = await reader.read();
  const whole = ReadableStream.from(async function* () {
    try {
      yield first;
      for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
    } finally {
      await reader.cancel();
    }
  }()) as ReadableStream<Uint8Array<ArrayBuffer>>;
  const magic = first.subarray(0, 4).toHex();
  if (magic.startsWith("1f8b")) return whole.pipeThrough(new DecompressionStream("gzip"));
  if (magic === "fd377a58") return new (await import("xz-decompress")).default.XzReadableStream(whole);
  return magic === "28b52ffd" ? await unzstd(whole) : whole;
}

/** The content of a source that is plain, or packed with gzip, xz or zstd. Throws if it is damaged or too large. */
export async function* unpacked(source: Blob | Bytes, { limit, what }: Limit): AsyncGenerator<Uint8Array> {
  let size = 0;
  try {
    for await (const chunk of await decompress(source)) {
      size += chunk.length;
      if (size > limit) throw new Failure(`${what} unpacks to more than the limit of ${limit / 2 ** 20} MiB`);
      yield chunk;
    }
  } catch (error) {
    throw error instanceof Failure ? error : new Failure(`${what} is damaged or cut off: ${messageOf(error)}`);
  }
}

/** The entries of a tar archive, one at a time. A body that the caller has not read is skipped. */
export async function* entriesOf(tar: AsyncIterable<Uint8Array>, what: string): AsyncGenerator<TarEntry> {
  // The decoder reports an error of its input in its own words, or not at all.
  let cause: unknown;
  const input = ReadableStream.from(async function* () {
    try {
      yield* tar;
    } catch (error) {
      cause = error;
    }
  }());
  try {
    for await (const { header: { name, type }, body } of input.pipeThrough(createTarDecoder({ strict: true }))) {
      const path = `/${name.split("/").filter((part) => part !== "" && part !== ".").join("/")}`;
      yield { path, kind: type === "file" ? "file" : type === "directory" ? "folder" : "other", body };
      if (!body.locked) await body.cancel();
    }
  } catch (error) {
    cause ??= new Failure(`${what} is damaged or cut off: ${messageOf(error)}`);
  }
  if (cause) throw cause;
}
