// Lists the files of a project that a build reads.

import { dirname, join } from "node:path";
import { listDir, lstat } from "../core/files.ts";
import { unique } from "../core/text.ts";
import { type BuildInputs, readsFile, sourcesOf } from "./inputs.ts";

/** A file or a folder, by its path in the project. A whole `Deno.FileInfo` would take several times the memory. */
export interface SourceEntry extends Pick<Deno.FileInfo, "isFile" | "isDirectory" | "isSymlink" | "size"> {
  readonly path: string;
  readonly mode: number;
  readonly ctime: number;
  readonly mtime: number;
  /** Set if its name is not UTF-8. Deno cannot open it then, and podman copies it all the same. */
  readonly isUnreadable?: boolean;
}

const NO_STATUS = { isFile: false, isDirectory: false, isSymlink: false, size: 0, mode: 0, ctime: 0, mtime: 0 };

function entryAt(dir: string, path: string): SourceEntry | undefined {
  try {
    // The project's own folder may be a link, which the slash follows.
    const { isFile, isDirectory, isSymlink, size, mode, ctime, mtime } = Deno.lstatSync(`${dir}/${path}`);
    return { path, isFile, isDirectory, isSymlink, size, mode: mode!, ctime: Number(ctime), mtime: Number(mtime) };
  } catch {
    // The build will say what is missing.
    return path.includes("\ufffd") ? { ...NO_STATUS, path, isUnreadable: true } : undefined;
  }
}

/** The files and folders that decide what a build gives, in order. Byproducts include all of git but its objects. */
export function sourceEntries(inputs: BuildInputs, { withByproducts = false } = {}): SourceEntry[] {
  const paths = new Set(sourcesOf(inputs).map((source) => source.replace(/\/?[^/]*[*?[\\].*/s, "")));
  const without = withByproducts ? ".git/objects" : ".git";
  const isRead = readsFile(inputs, { withByproducts });
  const entries: SourceEntry[] = [];
  for (const path of paths) {
    const entry = entryAt(inputs.dir, path);
    if (entry && path && isRead(path)) entries.push(entry);
    for (const inner of entry?.isDirectory ? listDir(join(inputs.dir, path)).map((name) => join(path, name)) : []) {
      if (inner !== without) paths.add(inner);
    }
  }
  return entries.sort((a, b) => a.path < b.path ? -1 : 1);
}

/** Some entries without their folders, and without what cannot be opened. */
export function filesAmong(entries: readonly SourceEntry[]): SourceEntry[] {
  return entries.filter(({ isDirectory, isUnreadable }) => !isDirectory && !isUnreadable);
}

/** All the files that a build copies. */
export function copiedFiles(inputs: BuildInputs): SourceEntry[] {
  const parsed = { ...inputs.parsed, sources: inputs.parsed.copied };
  return filesAmong(sourceEntries({ ...inputs, parsed }, { withByproducts: true }));
}

/** When a file was last changed. No program can set `ctime` back, but Deno gives only its whole seconds. */
export function changeTime({ ctime, mtime }: Deno.FileInfo | SourceEntry): number {
  return Number(mtime) < Number(ctime) + 1000 ? Math.max(Number(ctime), Number(mtime)) : Number(ctime);
}

/** That time for each file that decides a build, and for each folder of those. */
export function changeTimes(inputs: BuildInputs): [path: string, ms: number][] {
  const files = filesAmong(sourceEntries(inputs));
  // The project's own folder changes with each result file.
  const folders = unique(files.map(({ path }) => dirname(path))).filter((path) => path !== ".");
  return [
    ...files.map((file): [string, number] => [file.path, changeTime(file)]),
    ...folders.map((path): [string, number] => {
      const info = lstat(join(inputs.dir, path));
      // One that has gone since it was listed has just changed.
      return [path, info ? changeTime(info) : Date.now()];
    }),
  ];
}
