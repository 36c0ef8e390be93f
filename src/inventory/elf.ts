import { Buffer } from "node:buffer";

/** By the number in an ELF header. A 32-bit program counts as one of the 64-bit architecture that runs it. */
const MACHINES: Readonly<Record<number, string>> = {
  3: "amd64",
  62: "amd64",
  40: "aarch64",
  183: "aarch64",
  243: "riscv64",
};
const SEGMENT = { load: 1, dynamic: 2 };
const TAG = { needed: 1n, strings: 5n };
const LARGEST_TABLE = 2 ** 16;

function bytesAt(file: Deno.FsFile, { offset, length }: { offset: number | bigint; length: number | bigint }): Buffer {
  const bytes = Buffer.alloc(Math.min(Number(length), LARGEST_TABLE));
  file.seekSync(offset, Deno.SeekMode.Start);
  return bytes.subarray(0, file.readSync(bytes) ?? 0);
}

function slices(bytes: Buffer, size: number): Buffer[] {
  return Array.from({ length: Math.floor(bytes.length / size) }, (_, index) => bytes.subarray(index * size));
}

/** The shared libraries that a 64-bit program names in its dynamic segment. */
function librariesOf(file: Deno.FsFile, header: Buffer): string[] {
  const size = header.readUInt16LE(54);
  const table = bytesAt(file, { offset: header.readBigUInt64LE(32), length: size * header.readUInt16LE(56) });
  const segments = slices(table, size).map((entry) => ({
    type: entry.readUInt32LE(0),
    offset: entry.readBigUInt64LE(8),
    address: entry.readBigUInt64LE(16),
    length: entry.readBigUInt64LE(32),
  }));
  const dynamic = segments.find(({ type }) => type === SEGMENT.dynamic);
  const values = (tag: bigint): bigint[] =>
    (dynamic ? slices(bytesAt(file, dynamic), 16) : []).filter((entry) => entry.readBigUInt64LE(0) === tag).map((
      entry,
    ) => entry.readBigUInt64LE(8));
  const [strings = -1n] = values(TAG.strings);
  const home = segments.find(({ type, address, length }) =>
    type === SEGMENT.load && address <= strings && strings < address + length
  );
  if (!home) return [];
  return values(TAG.needed).map((at) =>
    bytesAt(file, { offset: home.offset + strings - home.address + at, length: 256 }).toString().split("\0")[0]!
  );
}

/** A program's architecture and shared libraries; undefined if the file is a script, or cannot be made out. */
export function readElf(
  path: string,
  { withLibraries = false } = {},
): { arch: string; libraries: string[] } | undefined {
  try {
    using file = Deno.openSync(path);
    const header = bytesAt(file, { offset: 0, length: 64 });
    const arch = header.toString("latin1", 0, 4) === "\x7fELF" && MACHINES[header.readUInt16LE(18)];
    return arch ? { arch, libraries: withLibraries && header[4] === 2 ? librariesOf(file, header) : [] } : undefined;
  } catch {
    return undefined;
  }
}
