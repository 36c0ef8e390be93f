import { Buffer } from "node:buffer";
import { inflateSync } from "node:zlib";
import { Failure, messageOf } from "../core/errors.ts";

const LARGEST_FILE = 32 * 2 ** 20;
const LARGEST_PROFILE = 4 * 2 ** 20;
const MOST_CHUNKS = 100_000;
const SIGNATURE = "89504e470d0a1a0a";
const CHANNELS: Readonly<Record<number, number>> = { 0: 1, 2: 3, 3: 1, 4: 2, 6: 4 };
/** The chunks that decide the pixels. The decoder gets no others. */
const NEEDED = ["IHDR", "PLTE", "tRNS", "IDAT", "IEND"];

/** The longest side of a baseline or a screenshot. */
export const LONGEST_SIDE = 4096;

interface Chunk {
  readonly type: string;
  readonly data: Buffer;
  readonly whole: Buffer;
}

function chunksOf(png: Buffer): Chunk[] {
  if (png.toString("hex", 0, 8) !== SIGNATURE) throw new Failure("it is not a PNG file (a Git LFS pointer?)");
  const chunks: Chunk[] = [];
  for (let at = 8; chunks.at(-1)?.type !== "IEND";) {
    const end = at + 12 > png.length ? Infinity : at + 12 + png.readUInt32BE(at);
    if (end > png.length) throw new Failure("it is cut off");
    const [type, data] = [png.toString("latin1", at + 4, at + 8), png.subarray(at + 8, end - 4)];
    if (type === "IHDR") checkSize(data);
    chunks.push({ type, data, whole: png.subarray(at, end) });
    if (chunks.length > MOST_CHUNKS) throw new Failure(`it has more than the limit of ${MOST_CHUNKS} chunks`);
    at = end;
  }
  return chunks;
}

function checkSize(header: Buffer): void {
  if (header.length !== 13 || !CHANNELS[header[9]!] || header[8]! > 16) throw new Failure("its header is damaged");
  const [width, height] = [header.readUInt32BE(0), header.readUInt32BE(4)];
  if (Math.max(width, height) > LONGEST_SIDE) {
    throw new Failure(`it is ${width}×${height}, and the limit is ${LONGEST_SIDE} pixels a side`);
  }
}

function checkInflates(packed: Uint8Array, { limit, excess }: { limit: number; excess: string }): void {
  try {
    inflateSync(packed, { maxOutputLength: limit, chunkSize: 2 ** 20 });
  } catch (error) {
    throw new Failure(error instanceof RangeError ? excess : `it is damaged (${messageOf(error)})`);
  }
}

/** Checks a PNG against the limits before anything decodes it, and returns it without the chunks that are not needed. */
export function checkedPng(png: Uint8Array): Uint8Array {
  const chunks = chunksOf(Buffer.from(png));
  const dataOf = (wanted: string): Buffer[] => chunks.filter(({ type }) => type === wanted).map(({ data }) => data);
  const [header, second] = dataOf("IHDR");
  if (!header || second) throw new Failure("its header is damaged");
  const [width, height] = [header.readUInt32BE(0), header.readUInt32BE(4)];
  const rowBytes = Math.ceil(width * CHANNELS[header[9]!]! * header[8]! / 8);
  // Each row starts with a byte of its own, and an interlaced picture has up to twice as many rows, which are padded.
  checkInflates(Buffer.concat(dataOf("IDAT")), {
    limit: (rowBytes + 4) * height + 16,
    excess: `its pixels unpack to more than the limit for a picture of ${width}×${height}`,
  });
  const [profile] = dataOf("iCCP");
  if (profile) {
    const excess = "its colour profile unpacks to more than the limit of 4 MiB";
    checkInflates(profile.subarray(profile.indexOf(0) + 2), { limit: LARGEST_PROFILE, excess });
  }
  const needed = chunks.filter(({ type }) => NEEDED.includes(type));
  return Buffer.concat([png.subarray(0, 8), ...needed.map(({ whole }) => whole)]);
}

/** The failure for a baseline that cannot be used. `file` is its name in messages. */
export function unusableBaseline(file: string, cause: unknown): Failure {
  return new Failure(`cannot use this baseline: ${messageOf(cause)}; record it again with dbuild baseline`, {
    location: { file },
  });
}

/** Reads a baseline that is within the limits. */
export function readBaselinePng(path: string, file: string): Uint8Array {
  try {
    if (Deno.statSync(path).size > LARGEST_FILE) throw new Failure("it is larger than the limit of 32 MiB");
    return checkedPng(Deno.readFileSync(path));
  } catch (error) {
    throw unusableBaseline(file, error);
  }
}
