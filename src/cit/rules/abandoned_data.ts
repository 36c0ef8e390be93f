// Tells a migration from a new image that starts empty beside the old data.
import { basename } from "node:path";
import { withFolders } from "../../core/files.ts";
import type { DataFiles } from "../observe/data.ts";
import { isDatabase, isReplaceable } from "../observe/file_names.ts";
import type { Rule } from "./rule.ts";
import { isSame, SIZE_SLACK, sizeOf } from "./stored_files.ts";

/** The volumes after the published image, after the new one on that data, and after the new one on empty volumes. */
type Runs = Readonly<Record<"old" | "upgraded" | "fresh", DataFiles>>;

/** A file, or a folder with the files in it. */
interface Group {
  readonly top: string;
  readonly paths: readonly string[];
}

function pathsOf(files: DataFiles): string[] {
  return [...files.keys()].filter((path) => files.get(path)!.size > 0);
}

/** The files that only one run has, under the topmost folder that only it has. */
function onlyIn(own: DataFiles, other: DataFiles): Group[] {
  const paths = pathsOf(own).filter((path) => !other.get(path)?.size);
  const folders = new Set(pathsOf(other).map((path) => path.slice(0, path.lastIndexOf("/"))));
  const known = new Set([...folders].flatMap(withFolders));
  const groups = Map.groupBy(paths, (path) => withFolders(path).find((part) => !known.has(part)));
  return [...groups].flatMap(([top, paths]) => top ? [{ top, paths }] : []);
}

/** Whether the new image has neither changed a group of old files nor read most of it. */
function isUntouched({ paths }: Group, { old, upgraded }: Runs): boolean {
  return paths.every((path) => isSame(old.get(path)!, upgraded.get(path))) &&
    sizeOf(paths.filter((path) => upgraded.get(path)!.wasRead), old) <= sizeOf(paths, old) / 2;
}

/** The old data that the new image has left untouched, and the place at which it has made that data anew. */
export function abandonedData(
  runs: Runs,
  { isSeeded }: { isSeeded?: boolean } = {},
): { old: string; anew: string; isSure: boolean } | undefined {
  const { old, upgraded, fresh } = runs;
  if (!fresh.keys().some((path) => !old.get(path)?.size && upgraded.get(path)?.size)) return undefined;
  const knowsReads = upgraded.values().some(({ wasRead }) => wasRead !== undefined);
  const oldHeads = new Set(old.values().flatMap(({ head }) => head ? [head] : []));
  const isOldIn = (files: DataFiles, path: string): boolean => oldHeads.has(files.get(path)?.head ?? "");
  const growth = ({ paths }: Group): number => sizeOf(paths, upgraded) / sizeOf(paths, fresh) - 1;
  // Where reads leave no trace, only the new files can show that old data went into them. A fresh start has the seed.
  const isMigrated = (group: Group): boolean =>
    group.paths.some((path) => isOldIn(upgraded, path) && !isOldIn(fresh, path)) ||
    (isSeeded ? growth(group) : Math.abs(growth(group))) > SIZE_SLACK;
  const untouched = onlyIn(old, fresh).filter((group) => isUntouched(group, runs));
  // New settings or keys can succeed only old ones.
  const leavesSettings = untouched.some(({ paths }) => paths.some(isReplaceable));
  const made = onlyIn(fresh, old)
    .filter(({ paths }) => leavesSettings || !paths.every(isReplaceable))
    .filter((group) => sizeOf(group.paths, upgraded) > 0 && (knowsReads || !isMigrated(group)))
    .sort((a, b) => sizeOf(a.paths, fresh) - sizeOf(b.paths, fresh));

  const hasDatabase = ({ paths }: Group): boolean => paths.some(isDatabase);
  const stem = ({ top }: Group): string => basename(top).replace(/[\d._-]+/g, "");
  const [database, byStem] = [made.findLast(hasDatabase), new Map(made.map((group) => [stem(group), group]))];
  const keepsDatabase = pathsOf(old).some((path) => isDatabase(path) && fresh.get(path)?.size);
  const total = sizeOf(pathsOf(old), old);
  for (const group of untouched) {
    // A file that the app no longer needs, beside a new one, is an ordinary change.
    const alike = sizeOf(group.paths, old) >= total / 2 ? made.at(-1) : byStem.get(stem(group));
    const twin = (hasDatabase(group) && database) || (!keepsDatabase && alike);
    if (twin) return { old: group.top, anew: twin.top, isSure: knowsReads || !isSeeded || growth(twin) < -SIZE_SLACK };
  }
  return undefined;
}

function comparing(isSure: boolean): Rule["compare"] {
  return ({ spec, first: { data: fresh }, upgrade: { data: upgraded } = {} }, { first: { data: old } }) => {
    const lost = old && upgraded && fresh &&
      abandonedData({ old, upgraded, fresh }, { isSeeded: !!spec.seed?.length });
    if (lost?.isSure !== isSure) return [];
    const started = isSure ? "started" : "may have started";
    return [{ message: `it has left the old data in ${lost.old} untouched, and ${started} empty in ${lost.anew}` }];
  };
}

export const startsEmpty: Rule = {
  name: "starts-empty",
  gate: "upgrade",
  severity: "always",
  summary: "The new image leaves the old data untouched, and makes the same data anew beside it.",
  remedy: "Keep the old path, or migrate the data in the start script.",
  compare: comparing(true),
};

export const mayStartEmpty: Rule = {
  name: "may-start-empty",
  gate: "upgrade",
  severity: "warn",
  summary: "The new image makes data beside the old, and the files do not show whether the seed went into it.",
  remedy: "Add a check that finds the seed's data.",
  compare: comparing(false),
};

export const unseededUpgrade: Rule = {
  name: "unseeded-upgrade",
  gate: "upgrade",
  severity: "warn",
  summary: "The seed fails on the published image, so the upgrade is tested without the checks.",
  remedy: "Nothing is needed if the seed uses what only the new version has.",
  compare: (_, { first: { seedFailure } }) =>
    seedFailure ? [{ message: `it is not checked on the old data, because ${seedFailure}` }] : [],
};
