import { Failure, messageOf } from "./errors.ts";

type Bytes = ReadableStream<Uint8Array>;

/** The most that something may unpack to, and what it is called in the error. */
export interface Limit {
  readonly limit: number;
  readonly what: string;
}

async function unzstd(packed: Bytes): Promise<AsyncIterable<Uint8Array>> {
  const [{ createZstdDecompress }, { pipeline }] = await Promise.all([import("node:zlib"), import("node:stream")]);
  // An error of either stream comes out of the one that is returned.
  return pipeline(packed, createZstdDecompress({ chunkSize: 2 ** 18 }), () => {});
}

async function decompress(source: Blob | Bytes): Promise<AsyncIterable<Uint8Array>> {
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
