// Tells a migration from a new image that starts empty beside the old data.
import { basename } from "node:path";
import { withFolders } from "../../core/files.ts";
import { isDatabase, isVolatile } from "../observe/file_names.ts";
import type { Rule } from "./rule.ts";

/** A migrated copy differs in size from new, empty data by more than this share. */
const SIZE_SLACK = 0.01;

interface DataFile {
  readonly checksum: string;
  readonly size: number;
  readonly wasRead: boolean;
}

/** The files in an app's volumes after a run, without its caches and logs. */
export interface Listing {
  readonly files: ReadonlyMap<string, DataFile>;
  /** Whether `wasRead` means anything on this file system. */
  readonly knowsReads: boolean;
}

/** The volumes after the published image, after the new one on that data, and after the new one on empty volumes. */
export type Runs = Readonly<Record<"old" | "upgraded" | "fresh", Listing>>;

/** A file, or a folder with the files in it. */
interface Group {
  readonly top: string;
  readonly paths: readonly string[];
}

/** Reads what `list.sh` has printed. */
export function parseListing(output: string, volumes: readonly string[]): Listing {
  const read = new Set(output.match(/(?<=^read ).*/gm));
  // A volume may itself be called /tmp or /var/cache/app.
  const inner = (path: string): string => path.slice(volumes.find((volume) => path.startsWith(`${volume}/`))?.length);
  const sizes = new Map([...output.matchAll(/^ *(\d{1,20}) (\/.*)$/gm)].map(([, size, path]) => [path, Number(size)]));
  const files = [...output.matchAll(/^([\da-f]{32}) +(\/.*)$/gm)].filter(([, , path]) => !isVolatile(inner(path!)))
    .map(([, checksum = "", path = ""]) =>
      [path, { checksum, size: sizes.get(path) ?? 0, wasRead: read.has(path) }] as const
    );
  return { files: new Map(files), knowsReads: /^times$/m.test(output) };
}

/** The files that only one listing has, under the topmost folder that only it has. */
function onlyIn(own: Listing, other: Listing): Group[] {
  const known = new Set([...other.files.keys()].flatMap(withFolders));
  const groups = Map.groupBy(own.files.keys(), (path) => withFolders(path).find((part) => !known.has(part)));
  return [...groups].flatMap(([top, paths]) => top ? [{ top, paths }] : []);
}

function sizeOf(paths: readonly string[], { files }: Listing): number {
  return paths.reduce((sum, path) => sum + (files.get(path)?.size ?? 0), 0);
}

/** Whether the new image has neither changed a group of old files nor read most of it. */
function isUntouched({ paths }: Group, { old, upgraded }: Pick<Runs, "old" | "upgraded">): boolean {
  const read = paths.filter((path) => upgraded.knowsReads && upgraded.files.get(path)?.wasRead);
  return paths.every((path) => upgraded.files.get(path)?.checksum === old.files.get(path)?.checksum) &&
    sizeOf(read, old) <= sizeOf(paths, old) / 2;
}

/** Where reads leave no trace, only the new files themselves can show that old data went into them. */
function differsFromFresh({ paths }: Group, { old, upgraded, fresh }: Runs): boolean {
  const oldSums = new Set(old.files.values().map(({ checksum }) => checksum));
  const isOldIn = ({ files }: Listing, path: string): boolean => oldSums.has(files.get(path)?.checksum ?? "");
  const isCopy = (path: string): boolean => isOldIn(upgraded, path) && !isOldIn(fresh, path);
  return paths.some(isCopy) || Math.abs(sizeOf(paths, upgraded) / sizeOf(paths, fresh) - 1) > SIZE_SLACK;
}

/** The old data that the new image has left untouched, and the place at which it has made that data anew. */
export function abandonedData(runs: Runs): { old: string; anew: string } | undefined {
  const { old, upgraded, fresh } = runs;
  const left = onlyIn(old, fresh).filter((group) => isUntouched(group, runs));
  const made = onlyIn(fresh, old).filter((group) =>
    sizeOf(group.paths, upgraded) > 0 && (upgraded.knowsReads || !differsFromFresh(group, runs))
  )
    .sort((a, b) => sizeOf(b.paths, fresh) - sizeOf(a.paths, fresh));
  const hasDatabase = ({ paths }: Group): boolean => paths.some(isDatabase);
  const keepsDatabase = old.files.keys().some((path) => isDatabase(path) && fresh.files.has(path));
  const stem = ({ top }: Group): string => basename(top).replace(/[\d._-]+/g, "");
  for (const group of left) {
    // A file that the app no longer needs, beside a new one, is an ordinary change.
    const isBulk = sizeOf(group.paths, old) >= sizeOf([...old.files.keys()], old) / 2;
    const twin = made.find((other) => hasDatabase(group) && hasDatabase(other)) ??
      made.find((other) => !keepsDatabase && (isBulk || stem(other) === stem(group)));
    if (twin) return { old: group.top, anew: twin.top };
  }
  return undefined;
}

export const startsEmpty: Rule = {
  name: "starts-empty",
  gate: "upgrade",
  severity: "always",
  summary: "The new image leaves the old data untouched, and makes the same data anew beside it.",
  remedy: "Keep the old path, or migrate the data in the start script.",
  compare({ first: { listing: fresh }, upgrade: { listing: upgraded } = {} }, { first: { listing: old } }) {
    if (typeof old !== "object" || typeof upgraded !== "object" || typeof fresh !== "object") return [];
    const lost = abandonedData({ old, upgraded, fresh });
    return lost
      ? [{ message: `it has left the old data in ${lost.old} untouched, and started empty in ${lost.anew}` }]
      : [];
  },
};
