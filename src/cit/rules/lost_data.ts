// Tells whether a start has deleted what the run before it wrote.

import { basename, dirname } from "node:path";
import { firstFew } from "../../core/text.ts";
import type { DataFiles, StoredFile } from "../observe/data.ts";
import { isDatabase, isReplaceable, isScratch } from "../observe/file_names.ts";
import type { Found, Rule } from "./rule.ts";
import { isSame, isSameVersion, LEAST_RECORD, shareFound, SIZE_SLACK, sizeOf } from "./stored_files.ts";

const SQLITE = "SQLite format 3\0";
/** Where SQLite counts the changes of its schema, and each compaction. */
const SCHEMA_COOKIE = [40, 44] as const;
/** Only `initdb` writes this file. */
const CLUSTER_MARK = /(?<!\/\d+)\/PG_VERSION$/;
const MOST_EXAMINED = 30;
/** A copy holds at least this share of a file's words, and of its size. */
const [LEAST_WORDS, LEAST_SIZE] = [1 / 3, 1 / 20];
/** A key or a counter that each start writes anew is smaller. */
const LEAST_REWRITTEN = 256;

/** The volumes before and after a start. */
interface Start {
  readonly before: DataFiles;
  readonly after: DataFiles;
  /** For an upgrade, what the new image makes on empty volumes. */
  readonly fresh?: DataFiles;
  /** Set if the app has changed, and so may have had to convert its data. */
  readonly isNewVersion?: boolean;
}

/** The files that a start has deleted for sure, and those that it may as well have converted. */
type Loss = Readonly<Record<"sure" | "doubtful", readonly string[]>>;

function isEmptied(then: StoredFile, now: StoredFile | undefined): boolean {
  return !now || (now.size < LEAST_RECORD && now.size < then.size / 2);
}

/** Whether a database that is changed in place all its life is a new one, however like the old one it looks. */
function isMadeAnew(path: string, { before, after }: Start): boolean {
  const [then, now] = [before.get(path)!, after.get(path)];
  if (!now || !then.head) return false;
  // An archive, which has no times of birth, rounds its times to seconds.
  const slack = then.born && now.born ? 0 : 1;
  if (CLUSTER_MARK.test(path)) return now.modified > then.modified + slack && now.head === then.head;
  return then.head.startsWith(SQLITE) && (now.born ?? 0) > (then.born ?? Infinity) &&
    then.head.slice(...SCHEMA_COOKIE) === now.head?.slice(...SCHEMA_COOKIE);
}

/** The files of an earlier run that a later start has deleted or emptied, if they are a real part of the app's data. */
export function lostData(start: Start): Loss {
  const { before, after, fresh, isNewVersion } = start;
  const old = [...before.keys()].filter((path) => before.get(path)!.size > 0 && !isScratch(path));
  const written = [...after.keys()].filter((path) => !isSame(after.get(path)!, before.get(path)));
  const texts = written.flatMap((path) => after.get(path)!.head ?? []);
  const mark = (path: string, files: DataFiles): string => `${files.get(path)!.size} ${basename(path)}`;
  const added = new Set(written.filter((path) => !before.has(path)).map((path) => mark(path, after)));

  const replaced = old.filter((path) => {
    const [then, now] = [before.get(path)!, after.get(path)];
    if (isEmptied(then, now)) return !added.has(mark(path, before));
    return !!then.head && !!now?.head && then.head !== now.head &&
      (isDatabase(path) || then.size >= LEAST_REWRITTEN || now.size < then.size / 2);
  });
  const anew = old.filter((path) => isMadeAnew(path, start));
  if (replaced.length + anew.length === 0) return { sure: [], doubtful: [] };
  const examined = replaced.filter((path) => before.get(path)!.head)
    .sort((a, b) => Number(isDatabase(b)) - Number(isDatabase(a)) || before.get(b)!.size - before.get(a)!.size);
  const shares = new Map(examined.slice(0, MOST_EXAMINED).map((p) => [p, shareFound(before.get(p)!.head!, texts)]));
  // The files that were not examined are taken to have fared as most of the others have.
  const isMostKept = [...shares.values()].filter((share) => share >= LEAST_WORDS).length > shares.size / 2;
  const lost = replaced.filter((path) => shares.has(path) ? shares.get(path)! < LEAST_WORDS : !isMostKept);

  // The files into which the data may have gone, in a form in which it cannot be recognised.
  const successors = written.filter((path) =>
    !isReplaceable(path) && (isDatabase(path) || after.get(path)!.size > (before.get(path)?.size ?? 0))
  );
  const emptied = lost.filter((path) => isEmptied(before.get(path)!, after.get(path)) && !isReplaceable(path));
  const hasSuccessor = sizeOf(successors, after) > sizeOf(emptied, before) * LEAST_SIZE ||
    (emptied.some(isDatabase) && successors.some((path) => isDatabase(path) && after.get(path)!.size >= LEAST_RECORD));
  const folders = new Set(after.keys().map(dirname));
  const total = sizeOf(old, before);
  const isReal = (paths: readonly string[]): boolean =>
    sizeOf(paths, before) >= total / 2 ||
    paths.some((path) => isDatabase(path) || (before.get(path)!.size >= LEAST_RECORD && !folders.has(dirname(path))));
  const isLikeFresh = (path: string): boolean =>
    !fresh || sizeOf([path], after) <= sizeOf([path], fresh) * (1 + SIZE_SLACK);

  const records = emptied.filter((path) => before.get(path)!.size >= LEAST_RECORD || isDatabase(path));
  const overwritten = lost.filter((path) =>
    isDatabase(path) && after.has(path) && before.get(path)!.size >= LEAST_RECORD && shares.get(path) === 0
  );
  // A new version may drop files that it no longer needs.
  const isDeleted = !hasSuccessor && isReal(records) &&
    (!isNewVersion || records.some(isDatabase) || sizeOf(records, before) === total);
  const sure = [
    ...[...anew, ...overwritten].filter((path) => !isReplaceable(path) && isLikeFresh(path)),
    ...isDeleted ? records : [],
  ];
  if (sure.length > 0) return { sure: [...new Set(sure)], doubtful: [] };
  const isConverted = !!fresh && successors.some((path) => isDatabase(path) && !isLikeFresh(path));
  const missed = lost.filter((path) => !isReplaceable(path));
  return { sure, doubtful: isReal(missed) && !isConverted ? missed : [] };
}

function lossRule(kind: keyof Loss, verb: string): Pick<Rule, "find" | "compare"> {
  const found = (start: Start, { message, ...rest }: Found): Found[] => {
    const paths = lostData(start)[kind];
    return paths.length > 0
      ? [{ ...rest, message: `${message} ${verb} data that the earlier run wrote: ${firstFew(paths)}` }]
      : [];
  };
  return {
    find: ({ first: { data: before }, restart }) =>
      before && restart?.data
        ? found({ before, after: restart.data }, { key: "restart", gate: "restart", message: "at a restart" })
        : [],
    compare(image, published) {
      const [before, after, fresh] = [published.first.data, image.upgrade?.data, image.first.data];
      const isNewVersion = !isSameVersion(image, published);
      return before && after ? found({ before, after, fresh, isNewVersion }, { key: "upgrade", message: "it" }) : [];
    },
  };
}

export const deletedData: Rule = {
  name: "deleted-data",
  gate: "upgrade",
  severity: "always",
  summary: "A restart or an upgrade deletes the app's data.",
  remedy: "Let the start script create the data only where it is missing.",
  ...lossRule("sure", "deletes"),
};

export const replacedData: Rule = {
  name: "replaced-data",
  gate: "upgrade",
  severity: "warn",
  summary: "A restart or an upgrade replaces data with files in which it cannot be recognised.",
  remedy: "Add a seed and a check, which show whether the data is still there.",
  ...lossRule("doubtful", "may have lost"),
};
