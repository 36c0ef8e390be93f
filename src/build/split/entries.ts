// Works out the entries of the new layers from an image's files. Nothing here reads or writes.

import { basename, dirname, join } from "node:path";
import { Failure } from "../../core/errors.ts";
import { withFolders } from "../../core/files.ts";
import { TAR_TYPES, type TarHeader } from "../../core/tar.ts";
import { sumOf, unique } from "../../core/text.ts";
import { folderOf } from "../../inventory/folders.ts";
import type { LayeredFiles, LayerFile } from "../../inventory/layers.ts";
import type { FileOwner } from "../../pkg/database.ts";

/** A file's time is taken from its content, and falls into the two years from here: the start of 2023. */
const EPOCH = 1_672_531_200;
const TIME_SPAN = 2 ** 26;
/** What each build writes anew. */
const VOLATILE = /^\/(tmp|var\/(db\/pkg|log|run|tmp))\//;

/** An entry to write, and the file that has its content. */
export interface NewEntry extends TarHeader {
  readonly source?: LayerFile;
}

/** An image's files, and how many of its layers are its parent's. */
export interface SplitInput {
  readonly files: LayeredFiles;
  readonly parentLayers: number;
}

function isFolder(file: LayerFile | undefined): boolean {
  return file?.type === TAR_TYPES.folder;
}

/** The files that the image's own layers have written, and that remain. Throws if one could not be written again. */
export function ownFiles({ files, parentLayers }: SplitInput): LayerFile[] {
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
export function whiteoutsOf({ files, parentLayers }: SplitInput): NewEntry[] {
  const gone = files.hidden.filter(({ file, layer }) => file.layer < parentLayers && layer >= parentLayers).flatMap(
    ({ file }) => {
      const top = withFolders(file.path).find((path) => !files.has(path));
      const folder = top && files.get(dirname(top));
      return top && (!folder || isFolder(folder)) ? [top] : [];
    },
  );
  const empty = { type: TAR_TYPES.file, size: 0, modified: EPOCH, mode: 0o600, uid: 0, gid: 0 };
  return unique(gone).map((path) => ({ ...empty, path: join(dirname(path), `.wh.${basename(path)}`) }));
}

/** The sources whose time is written into their cached bytecode. Python would compile them again if it changed. */
export function pythonSources(files: LayeredFiles): Set<LayerFile> {
  return new Set(
    Iterator.from(files).flatMap((file) => {
      const { content } = file.original ?? file;
      if (!file.path.endsWith(".pyc") || !content || content.length < 12) return [];
      const named = files.get(file.path.replace(/\/__pycache__(\/[^/]*?)(\.[^/.]+)(\.opt-\d)?\.pyc$|\.pyc$/, "$1.py"));
      const source = named?.original ?? named;
      // The time moved from byte 4 to byte 8 in Python 3.7.
      const header = new DataView(content.buffer, content.byteOffset);
      return source && [4, 8].some((at) => header.getUint32(at, true) === source.modified % 2 ** 32) ? [source] : [];
    }),
  );
}

/** The name of the package or folder of each file. Hard links go with the first name of their file. Unset for the rest. */
export function namesOf(
  own: readonly LayerFile[],
  owners: ReadonlyMap<string, FileOwner>,
): Map<string | undefined, LayerFile[]> {
  const linked = new Map<LayerFile, string>();
  for (const { original, path } of own) if (original && !(linked.get(original)! < path)) linked.set(original, path);
  return Map.groupBy(own.filter((file) => !isFolder(file)), (file) => {
    const path = linked.get(file.original ?? file) ?? file.path;
    return VOLATILE.test(path) ? undefined : owners.get(path)?.origin ?? folderOf(path);
  });
}

/** The bytes that some files take. */
export function bytesOf(files: readonly LayerFile[]): number {
  return sumOf(new Set(files.map((file) => file.original ?? file)).values().map(({ size }) => size));
}

/** One layer's entries in order: its members, and the folders that lead to them. The same files always give the same. */
export function* entriesFor(
  members: readonly (LayerFile | NewEntry)[],
  { files, keepTimes }: { files: LayeredFiles; keepTimes: ReadonlySet<LayerFile> },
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
    const derived = source.hash ? EPOCH + Buffer.from(source.hash, "base64").readUInt32BE() % TIME_SPAN : EPOCH;
    const entry = { ...source, path, modified: keepTimes.has(source) ? source.modified : derived };
    const link = firstNames.get(source);
    if (!link && linked.has(source)) firstNames.set(source, path);
    yield link ? { ...entry, type: TAR_TYPES.hardLink, size: 0, link } : { ...entry, source };
  }
}
