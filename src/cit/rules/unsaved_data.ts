// Whether an app saves its data, and does so in its volumes.

import { basename, extname, resolve } from "node:path";
import { firstFew } from "../../core/text.ts";
import type { DataFiles } from "../observe/data.ts";
import { isDatabase, isReplaceable, isScratch, strayData } from "../observe/file_names.ts";
import type { Rule } from "./rule.ts";
import { isSameVersion, LEAST_RECORD } from "./stored_files.ts";

/** A file's folder and extension, which one that takes its place is likely to have too. */
function kindOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/") + 1) + extname(path);
}

/** The data files of one fresh start that another has left out or empty, and has not saved under another name. */
export function unsavedFiles(old: DataFiles, fresh: DataFiles): string[] {
  const added = [...fresh.keys()].filter((path) => !old.has(path) && fresh.get(path)!.size > 0);
  const [kinds, hasNewDatabase] = [new Set(added.values().map(kindOf)), added.some(isDatabase)];
  const missing = [...old.keys()].filter((path) =>
    !fresh.get(path)?.size && !kinds.has(kindOf(path)) && !isScratch(path) && !isReplaceable(path) &&
    (isDatabase(path) ? old.get(path)!.size > 0 && !hasNewDatabase : old.get(path)!.size >= LEAST_RECORD)
  );
  const names = new Set(missing.length > 0 ? added.map((path) => basename(path)) : []);
  return missing.filter((path) => !names.has(basename(path)));
}

export const unsavedData: Rule = {
  name: "unsaved-data",
  gate: "upgrade",
  severity: "always",
  needsEqualRun: true,
  summary: "The same version, after a fresh start and a clean stop, no longer saves a data file.",
  remedy: "Check the app's settings for saving, and that the stop signal reaches it.",
  compare(image, published) {
    const [old, fresh] = [published.first.data, image.first.data];
    if (!old || !fresh || !isSameVersion(image, published)) return [];
    // A file that only one of the published image's runs has left is a passing one, or has a random name.
    const unsaved = unsavedFiles(old, fresh).filter((path) => (published.settled?.data ?? old).get(path)?.size);
    return unsaved.length > 0 ? [{ message: `the same version no longer saves ${firstFew(unsaved)}` }] : [];
  },
};

export const leftVolume: Rule = {
  name: "left-volume",
  gate: "upgrade",
  severity: "always",
  summary: "A database that the published image kept in a volume is now written outside the volumes.",
  remedy: "Point the app at the old path, and keep that folder a VOLUME.",
  compare({ first: { data: fresh, addedPaths = [] } }, { first: { data: old, addedPaths: addedBefore } }) {
    if (!old || !fresh) return [];
    const known = new Set(addedBefore);
    const outside = strayData(addedPaths, []).filter((path) => isDatabase(path) && !known.has(path));
    if (outside.length === 0) return [];
    const gone = unsavedFiles(old, fresh).find(isDatabase);
    const now = outside.find((path) => basename(path) === basename(gone ?? "")) ??
      outside.find((path) => !isReplaceable(path));
    return gone && now ? [{ message: `the database ${gone} has left its volume, and is now ${now}` }] : [];
  },
};

export const dataOutsideVolumes: Rule = {
  name: "stray-data",
  gate: "restart",
  severity: "warn",
  summary: "The app writes a database or other data outside its volumes.",
  remedy: "Point the app at a folder in a volume, or declare that folder a VOLUME.",
  find({ spec, first: { addedPaths = [] } }) {
    const stray = strayData(addedPaths, spec.volumes.map(({ target }) => resolve(target)));
    return stray.length > 0
      ? [{ message: `writes data outside its volumes, where a new image loses it: ${firstFew(stray)}` }]
      : [];
  },
};
