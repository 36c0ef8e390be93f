import { Failure } from "./errors.ts";
import { readLimited } from "./http.ts";

const BLOCK = 512;
const LARGEST_HEADER = 2 ** 20;
const KINDS: Readonly<Record<string, TarEntry["kind"]>> = { "0": "file", "5": "folder" };
/** An entry of one of these types describes the one that follows it. */
const EXTENSION = /[xgLK]/;

/** The records that say what a header's own fields say, or only tell a time. */
const BASIC_RECORD = /^(path|linkpath|size|[ug]id|[ug]name|[amc]time|LIBARCHIVE\.creationtime)$/;

const PAX_HEADER = { path: "/PaxHeader", type: "x", modified: 0, mode: 0, uid: 0, gid: 0 };

/** The zeros that end an archive. */
export const END_OF_ARCHIVE = 2 * BLOCK;

/** The types of entry that are told apart. */
export const TAR_TYPES = { file: "0", hardLink: "1", symlink: "2", folder: "5" } as const;

/** What a tar archive says of one entry. */
export interface TarHeader {
  /** Absolute, with no slash at its end. */
  readonly path: string;
  readonly type: string;
  readonly size: number;
  /** In seconds since 1970. */
  readonly modified: number;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** A symbolic link's text, or the absolute path of a hard link's file. */
  readonly link?: string;
  readonly device?: readonly [major: number, minor: number];
  /** Its other PAX records, such as extended attributes and FreeBSD's file flags. Each character is one byte. */
  readonly records?: Readonly<Record<string, string>>;
}

/** One entry of a tar archive. */
export interface TarEntry extends TarHeader {
  readonly kind: "file" | "folder" | "other";
  /** Where its body starts in the archive. */
  readonly offset: number;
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
      yield this.#advance(end - this.position);
    }
  }

  /** The next bytes, if they have already arrived. Most headers have, and waiting for nothing is slow. */
  ready(size: number): Uint8Array | undefined {
    return this.#rest.length < size ? undefined : this.#advance(size);
  }

  #advance(most: number): Uint8Array {
    const part = this.#rest.subarray(0, most);
    this.#rest = this.#rest.subarray(part.length);
    this.position += part.length;
    return part;
  }

  take(size: number): Promise<Uint8Array> {
    return readLimited(this.upTo(this.position + size), { limit: LARGEST_HEADER, what: `a header in ${this.what}` });
  }
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

function textOf(bytes: Uint8Array): string {
  const end = bytes.indexOf(0);
  return decoder.decode(end < 0 ? bytes : bytes.subarray(0, end));
}

/** GNU tar writes a number that is too large for its field in base 256. */
function numberIn(field: Uint8Array): number {
  if (field[0] === 0x80) return field.subarray(1).reduce((total, byte) => total * 256 + byte, 0);
  return parseInt(String.fromCharCode(...field).replaceAll("\0", " ").trim() || "0", 8);
}

function checksumOf(block: Uint8Array): number {
  let sum = 0;
  for (let at = 0; at < BLOCK; at++) sum += at >= 148 && at < 156 ? 32 : block[at]!;
  return sum;
}

/** Each record gives its own length, since its value may hold any byte. */
function parseRecords(bytes: Uint8Array): Record<string, string> {
  const text = Buffer.from(bytes).toString("latin1");
  const records: [string, string][] = [];
  for (let at = 0, length; (length = parseInt(text.slice(at, at + 20))) > 0; at += length) {
    const [, key, value] = /^\d+ ([^=]*)=(.*)\n$/s.exec(text.slice(at, at + length)) ?? [];
    if (key) records.push([key, value!]);
  }
  return Object.fromEntries(records);
}

function absolute(path: string): string {
  return ["", ...path.split("/").filter((part) => part !== "" && part !== ".")].join("/") || "/";
}

/** Reads a header. `extended` is what the entries before it have said of it. */
function parseHeader(
  block: Uint8Array,
  { extended, what }: { extended: Readonly<Record<string, string>>; what: string },
): TarHeader {
  const field = (start: number, length: number): string =>
    block[start] ? textOf(block.subarray(start, start + length)) : "";
  const number = (start: number, length: number, key = ""): number =>
    /^\d+(\.\d*)?$/.test(extended[key] ?? "")
      ? parseInt(extended[key]!)
      : numberIn(block.subarray(start, start + length));
  const text = (key: string): string | undefined => extended[key] && textOf(Buffer.from(extended[key], "latin1"));
  const type = field(156, 1).replace(/^7?$/, TAR_TYPES.file);
  const size = /[1-6]/.test(type) ? 0 : number(124, 12, EXTENSION.test(type) ? "" : "size");
  if (checksumOf(block) !== number(148, 8) || !(size >= 0)) {
    throw new Failure(`${what} is damaged, or is not a tar archive`);
  }
  const link = /[12]/.test(type) ? text("linkpath") ?? field(157, 100) : undefined;
  const others = Object.entries(extended).filter(([key]) => !BASIC_RECORD.test(key));
  return {
    path: absolute(text("path") ?? `${field(257, 6) === "ustar" ? field(345, 155) : ""}/${field(0, 100)}`),
    type,
    size,
    modified: number(136, 12, "mtime") || 0,
    mode: number(100, 8) & 0o7777,
    uid: number(108, 8, "uid"),
    gid: number(116, 8, "gid"),
    link: type === TAR_TYPES.hardLink ? absolute(link!) : link,
    device: /[34]/.test(type) ? [number(329, 8), number(337, 8)] : undefined,
    records: others.length > 0 ? Object.fromEntries(others.sort(([a], [b]) => a < b ? -1 : 1)) : undefined,
  };
}

/** The entries of a tar archive, one at a time. A body that the caller has not read is skipped. */
export async function* entriesOf(tar: AsyncIterable<Uint8Array>, what: string): AsyncGenerator<TarEntry> {
  const chunks = tar[Symbol.asyncIterator]();
  const cursor = new Cursor(chunks, what);
  let extended: Record<string, string> = {};
  try {
    while (await cursor.hasMore()) {
      const block = cursor.ready(BLOCK) ?? await cursor.take(BLOCK);
      if (block.every((byte) => byte === 0)) break;
      const header = parseHeader(block, { extended, what });
      const { type, size } = header;
      const offset = cursor.position;
      if (type === "x") Object.assign(extended, parseRecords(await cursor.take(size)));
      if (type === "L" || type === "K") {
        extended[type === "L" ? "path" : "linkpath"] = Buffer.from(await cursor.take(size)).toString("latin1");
      }
      if (!EXTENSION.test(type)) {
        yield { ...header, kind: KINDS[type] ?? "other", offset, body: cursor.upTo(offset + size) };
        extended = {};
      }
      const end = offset + size + paddingAfter(size);
      if (!cursor.ready(end - cursor.position)) { for await (const _ of cursor.upTo(end)); }
    }
    // The checksum of a packed archive is at its very end.
    while (!(await chunks.next()).done);
  } finally {
    await chunks.return?.();
  }
}

/** The number of zeros that follow a body. */
export function paddingAfter(size: number): number {
  return (BLOCK - size % BLOCK) % BLOCK;
}

function encodeRecord([key, value]: readonly [string, string]): string {
  const rest = ` ${key}=${value}\n`;
  return `${rest.length + String(rest.length + String(rest.length).length).length}${rest}`;
}

/** The blocks that stand before an entry's body. The same header always gives the same bytes. */
export function encodeHeader(header: TarHeader): Uint8Array {
  const { path, type, link = "", device: [major, minor] = [0, 0] } = header;
  const block = Buffer.alloc(BLOCK);
  const records = Object.entries(header.records ?? {});
  const text = (value: string, { at, key }: { at: number; key: string }): void => {
    const fits = /^[ -~]{0,100}$/.test(value);
    if (!fits) records.push([key, Buffer.from(value).toString("latin1")]);
    // The stand-in has no slash, since a reader may take a name that ends in one for a folder's.
    block.write(fits ? value : value.slice(0, 100).replace(/[^ -~]|\//g, "_"), at);
  };
  const number = (value: number, [at, length]: readonly [number, number], key = ""): void => {
    const fits = value < 8 ** (length - 1);
    if (!fits) records.push([key, String(value)]);
    block.write((fits ? value : 0).toString(8).padStart(length - 1, "0"), at);
  };
  text(`${path.slice(1) || "."}${type === TAR_TYPES.folder ? "/" : ""}`, { at: 0, key: "path" });
  text(type === TAR_TYPES.hardLink ? link.slice(1) : link, { at: 157, key: "linkpath" });
  number(header.mode, [100, 8]);
  number(header.uid, [108, 8], "uid");
  number(header.gid, [116, 8], "gid");
  number(header.size, [124, 12], "size");
  number(header.modified, [136, 12], "mtime");
  number(major, [329, 8]);
  number(minor, [337, 8]);
  block.write(type, 156);
  block.write("ustar\x0000", 257);
  number(checksumOf(block), [148, 8]);
  if (records.length === 0) return block;
  const body = Buffer.from(records.map(encodeRecord).join(""), "latin1");
  const extension = encodeHeader({ ...PAX_HEADER, size: body.length });
  return Buffer.concat([extension, body, Buffer.alloc(paddingAfter(body.length)), block]);
}
