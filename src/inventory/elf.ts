import type { Buffer } from "node:buffer";
import type { ReadAt } from "../tools/image_tree.ts";

/** By the number in an ELF header. A 32-bit program counts as one of the 64-bit architecture that runs it. */
const MACHINES: Readonly<Record<number, string>> = {
  3: "amd64",
  62: "amd64",
  40: "aarch64",
  183: "aarch64",
  243: "riscv64",
};
const HEADER = 64;
const SEGMENT = { load: 1, dynamic: 2, interpreter: 3, size: 56 };
const TAG = { needed: 1n, strings: 5n };
const LARGEST_TABLE = 2 ** 16;

/** A program or a shared object. What a 32-bit one needs is not read. */
interface Elf {
  readonly arch: string;
  readonly interpreter?: string;
  readonly libraries: readonly string[];
}

function slices(bytes: Buffer, size: number): Buffer[] {
  return Array.from({ length: Math.floor(bytes.length / size) }, (_, index) => bytes.subarray(index * size));
}

function needsOf(read: ReadAt, header: Buffer): Omit<Elf, "arch"> {
  const numberAt = (bytes: Buffer, at: number): number => Number(bytes.readBigUInt64LE(at));
  const textAt = (offset: number): string => read(offset, 256).toString().split("\0")[0]!;
  const table = read(numberAt(header, 32), SEGMENT.size * header.readUInt16LE(56));
  const segments = slices(table, SEGMENT.size).map((entry) => ({
    type: entry.readUInt32LE(0),
    offset: numberAt(entry, 8),
    address: numberAt(entry, 16),
    length: numberAt(entry, 32),
  }));
  const [dynamic, interpreter] = [SEGMENT.dynamic, SEGMENT.interpreter]
    .map((wanted) => segments.find(({ type }) => type === wanted));
  const tags = dynamic ? slices(read(dynamic.offset, Math.min(dynamic.length, LARGEST_TABLE)), 16) : [];
  const values = (tag: bigint): number[] =>
    tags.filter((entry) => entry.readBigUInt64LE(0) === tag).map((entry) => numberAt(entry, 8));
  const [strings = -1] = values(TAG.strings);
  const home = segments.find(({ type, address, length }) =>
    type === SEGMENT.load && address <= strings && strings < address + length
  );
  return {
    interpreter: interpreter?.length ? textAt(interpreter.offset) : undefined,
    libraries: home ? values(TAG.needed).map((at) => textAt(home.offset + strings - home.address + at)) : [],
  };
}

/** Undefined if the file is a script, or cannot be made out. */
export function readElf(read: ReadAt): Elf | undefined {
  const header = read(0, HEADER);
  const isElf = header.length >= 20 && header.toString("latin1", 0, 4) === "\x7fELF";
  const arch = isElf && MACHINES[header.readUInt16LE(18)];
  if (!arch) return undefined;
  return { arch, ...header[4] === 2 && header.length === HEADER ? needsOf(read, header) : { libraries: [] } };
}
