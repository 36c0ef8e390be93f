// Works out the entries of the new layers from an image's files. Nothing here reads or writes.

import { basename, dirname, join } from "node:path";
import { Failure } from "../../core/errors.ts";
import { withFolders } from "../../core/files.ts";
import { TAR_TYPES, type TarHeader } from "../../core/tar.ts";
import { sumOf, unique } from "../../core/text.ts";
import { folderOf } from "../../inventory/folders.ts";
import type { LayeredFiles, LayerFile } from "../../inventory/layers.ts";
import type { FileOwner } from "../../pkg/database.ts";

/** How much of a folder goes into the last layer, in its smallest parts. */
const SMALL_SHARE = 0.005;
/** About what a header adds to a download. */
const HEADER_BYTES = 100;
/** What each build writes anew. */
const VOLATILE = /^\/(tmp|var\/(db\/pkg|log|run|tmp))\//;

/** An entry to write, and the file that has its content. */
export interface NewEntry extends TarHeader {
  readonly source?: LayerFile;
}

function isFolder(file: LayerFile | undefined): boolean {
  return file?.type === TAR_TYPES.folder;
}

/** The files that the image's own layers have written, and that remain. Throws if one could not be written again. */
export function ownFiles(files: LayeredFiles, parentLayers: number): LayerFile[] {
  const own = [...files].filter(({ layer }) => layer >= parentLayers);
  for (const { path, link = "", type, original, records = {} } of own) {
    const folder = files.get(dirname(path));
    if (`${path}${link}`.includes("\ufffd")) throw new Failure(`the name of ${path} is not UTF-8`);
    if (!/^[0-6]$/.test(type) || Object.keys(records).some((key) => key.startsWith("GNU.sparse"))) {
      throw new Failure(`${path} is of an unusual type`);
    }
    if (type === TAR_TYPES.hardLink && (original?.layer ?? -1) < parentLayers) {
      throw new Failure(`${path} is a hard link into its parent`);
    }
    if (folder && !isFolder(folder)) throw new Failure(`${path} lies behind a link`);
  }
  return own;
}

/** The entries that delete what the parent has and the image lacks. None hides a path that remains, so their order is free. */
export function whiteoutsOf(files: LayeredFiles, inherited: readonly LayerFile[]): NewEntry[] {
  const gone = inherited.filter(({ path }) => !files.has(path)).flatMap((file) => {
    const top = withFolders(file.path).find((path) => !files.has(path))!;
    const folder = files.get(dirname(top));
    return !folder || isFolder(folder) ? [top] : [];
  });
  const empty = { type: TAR_TYPES.file, size: 0, modified: 0, mode: 0o600, uid: 0, gid: 0 };
  return unique(gone).map((path) => ({ ...empty, path: join(dirname(path), `.wh.${basename(path)}`) }));
}

/** The smallest files and subfolders of a folder. A build's date or number lies there, and should not change the rest. */
function smallParts(files: readonly LayerFile[]): LayerFile[] {
  let room = bytesOf(files) * SMALL_SHARE;
  const sizes = new Map<string, number>();
  for (const { path, size } of files) {
    for (const part of withFolders(path)) sizes.set(part, (sizes.get(part) ?? 0) + size);
  }
  // Parts of about one size move together, so that a few bytes more in one do not push another out.
  const byMagnitude = Map.groupBy(files, ({ path }) => {
    const size = withFolders(path).map((part) => sizes.get(part)!).find((size) => size < room) ?? Infinity;
    return Math.ceil(Math.log2(size + 1));
  });
  return [...byMagnitude].sort(([a], [b]) => a - b)
    .flatMap(([, alike]) => (room -= bytesOf(alike) + alike.length * HEADER_BYTES) < 0 ? [] : alike);
}

/** The origin of each file that is as its package brought it. One that is newer than the installation has been edited. */
export function originsOf(own: readonly LayerFile[], owners: ReadonlyMap<string, FileOwner>): Map<LayerFile, string> {
  return new Map(own.flatMap((file) => {
    const [owner, source] = [owners.get(file.path), file.original ?? file];
    return owner && !isFolder(file) && source.modified < owner.installed ? [[source, owner.origin]] : [];
  }));
}

/** The files by the name of their package or folder, which is unset for the rest. Hard links stay with their file. */
export function namesOf(
  own: readonly LayerFile[],
  origins: ReadonlyMap<LayerFile, string>,
): Map<string | undefined, LayerFile[]> {
  const linked = new Map<LayerFile, string>();
  for (const { original, path } of own) if (original && !(linked.get(original)! < path)) linked.set(original, path);
  const nameOf = (file: LayerFile): string | undefined => {
    const source = file.original ?? file;
    const path = linked.get(source) ?? file.path;
    return VOLATILE.test(path) ? undefined : origins.get(source) ?? folderOf(path);
  };
  const files = own.filter((file) => !isFolder(file));
  const small = new Set(
    [...Map.groupBy(files, nameOf)].flatMap(([name, members]) => name?.startsWith("/") ? smallParts(members) : []),
  );
  return Map.groupBy(files, (file) => small.has(file) && !linked.has(file.original ?? file) ? undefined : nameOf(file));
}

/** The bytes that some files take. */
export function bytesOf(files: readonly LayerFile[]): number {
  return sumOf(new Set(files.map((file) => file.original ?? file)).values().map(({ size }) => size));
}

/** One layer's entries in order: its members, and the folders that lead to them. The same files always give the same. */
export function* entriesFor(
  members: readonly (LayerFile | NewEntry)[],
  { files, timeOf }: { files: LayeredFiles; timeOf(file: LayerFile): number },
): Generator<NewEntry> {
  const byPath = new Map(members.map((member) => [member.path, member]));
  for (const { path } of members) {
    for (let folder = dirname(path); folder !== "/" && !byPath.has(folder); folder = dirname(folder)) {
      const known = files.get(folder);
      if (known) byPath.set(folder, known);
    }
  }
  const linked = new Set(members.flatMap((member) => "layer" in member ? member.original ?? [] : []));
  const firstNames = new Map<LayerFile, string>();
  for (const path of [...byPath.keys()].sort()) {
    const member = byPath.get(path)!;
    if (!("layer" in member)) {
      yield member;
      continue;
    }
    const source = member.original ?? member;
    const entry = { ...source, path, modified: timeOf(source) };
    const link = firstNames.get(source);
    if (!link && linked.has(source)) firstNames.set(source, path);
    yield link ? { ...entry, type: TAR_TYPES.hardLink, size: 0, link } : { ...entry, source };
  }
}
