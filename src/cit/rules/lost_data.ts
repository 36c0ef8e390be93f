// Tells whether a start has deleted what the run before it wrote.

import { dirname } from "node:path";
import { firstFew, sumOf, unique } from "../../core/text.ts";
import { isDatabase } from "../observe/file_names.ts";
import type { Found, Rule } from "./rule.ts";

/** What an app deletes or merges in the usual course of its work. The last names are those of s6's logs. */
const SCRATCH =
  /(?<![a-z])(wal|shm|journals?|stats?|segments?|checkpoints?|sessions?|queue|spool|manifest|chunks?)(?![a-z])|\.(sst|ldb|vlog|mem|bak|old|swp)$|\/(current|@[\da-f]+\.[su])$/i;
const SQLITE = "SQLite format 3\0";
const MOST_EXAMINED = 30;
const MOST_SAMPLES = 12;
/** A key or a counter that each start writes anew is smaller. */
const LEAST_REWRITTEN = 256;
/** A smaller file has room only for a header or a mark. */
const LEAST_RECORD = 16;
/** An ordinary start leaves at least one of this many files alone. */
const LEAST_STORE = 5;

/** A file in an app's volumes. */
export interface StoredFile {
  readonly size: number;
  /** When it was last written, in seconds since 1970. */
  readonly modified: number;
  /** When it was created, where that can be told. */
  readonly born?: number;
  /** Its first bytes, one character each. Unset once too much has been read. */
  readonly head?: string;
}

/** The files in an app's volumes by path, without its caches, logs and locks. */
export type DataFiles = ReadonlyMap<string, StoredFile>;

/** Pieces of a file that would be found again in a compacted or migrated copy. */
function samplesOf(head: string): string[] {
  const pieces = unique(head.match(/[\w@.-]{6,32}/g) ?? head.match(/[^\0\n]{8,16}/gs) ?? [head.trim()]);
  return pieces.filter((_, index) => index % Math.ceil(pieces.length / MOST_SAMPLES) === 0);
}

function isSame(then: StoredFile, now: StoredFile | undefined): boolean {
  return then.size === now?.size && then.head === now.head;
}

/** Whether a file is gone, or has been replaced by one that cannot be the same data, wherever its content is now. */
function isReplaced([path, then]: readonly [string, StoredFile], now: StoredFile | undefined): boolean {
  if (!now) return true;
  return !isSame(then, now) && (isDatabase(path) || then.size >= LEAST_REWRITTEN || now.size < then.size / 2);
}

/** SQLite changes a database in place, even when it compacts it. */
function isNewDatabase(then: StoredFile, now: StoredFile | undefined): boolean {
  return !!then.head?.startsWith(SQLITE) && (now?.born ?? 0) > (then.born ?? Infinity);
}

function sizeOf(files: readonly (readonly [string, StoredFile])[]): number {
  return sumOf(files.map(([, { size }]) => size));
}

/** The files of an earlier run that a later start has deleted or emptied, if they are a real part of the app's data. */
export function lostData({ before, after }: { before: DataFiles; after: DataFiles }): string[] {
  const old = [...before].filter(([path, { size }]) => size > 0 && !SCRATCH.test(path));
  const databases = old.filter(([path]) => isDatabase(path));
  const isAllNew = old.length >= LEAST_STORE &&
    old.every(([path, then]) => (after.get(path)?.modified ?? 0) > then.modified);
  if (isAllNew && databases.length > 0) return databases.map(([path]) => path);

  const written = [...after].filter(([path, now]) => !isSame(now, before.get(path))).map(([, { head }]) => head);
  const livesOn = ({ head }: StoredFile): boolean => {
    const samples = samplesOf(head ?? "");
    return samples.filter((sample) => written.some((text) => text?.includes(sample) ?? true)).length >=
      samples.length / 3;
  };
  const lost = old.filter((file) => file[1].head !== undefined && isReplaced(file, after.get(file[0])))
    .sort(([a, x], [b, y]) => Number(isDatabase(b)) - Number(isDatabase(a)) || y.size - x.size)
    .slice(0, MOST_EXAMINED).filter(([, then]) => !livesOn(then));
  const folders = new Set(after.keys().map(dirname));
  const isReal = sizeOf(lost) >= sizeOf(old) / 2 ||
    lost.some(([path, { size }]) => isDatabase(path) || (size >= LEAST_RECORD && !folders.has(dirname(path))));
  return unique(
    [...old.filter(([path, then]) => isNewDatabase(then, after.get(path))), ...isReal ? lost : []].map(([path]) =>
      path
    ),
  );
}

function lossBetween(before: DataFiles | undefined, after: DataFiles | undefined, found: Found): Found[] {
  const lost = before && after ? lostData({ before, after }) : [];
  return lost.length > 0
    ? [{ ...found, message: `${found.message} data that the earlier run wrote: ${firstFew(lost)}` }]
    : [];
}

export const deletedData: Rule = {
  name: "deleted-data",
  gate: "upgrade",
  severity: "warn",
  summary: "A restart or an upgrade deletes the app's data.",
  remedy: "Let the start script create the data only where it is missing.",
  find: ({ first, restart }) =>
    lossBetween(first.data, restart?.data, { key: "restart", gate: "restart", message: "at a restart deletes" }),
  compare: ({ upgrade }, { first }) =>
    lossBetween(first.data, upgrade?.data, { key: "upgrade", message: "it deletes" }),
};
