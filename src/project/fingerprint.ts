import { createHash } from "node:crypto";
import { dirname, join } from "node:path";
import { listDir, lstat } from "../core/files.ts";
import { looksSecret, MASK, slowHash } from "../core/secrets.ts";
import { unique } from "../core/text.ts";
import { type BuildInputs, effectiveArguments, readsFile, sourcesOf } from "./inputs.ts";

/** A file or a folder, by its path in the project. */
export interface SourceEntry {
  readonly path: string;
  readonly info: Deno.FileInfo;
}

function* walk(path: string, { dir, without }: { dir: string; without: string }): Generator<SourceEntry> {
  let info: Deno.FileInfo;
  try {
    // The project's own folder may be a link, which the slash follows.
    info = Deno.lstatSync(`${dir}/${path}`);
  } catch {
    // The build will say what is missing.
    return;
  }
  if (path) yield { path, info };
  for (const inner of info.isDirectory ? listDir(join(dir, path)).map((name) => join(path, name)) : []) {
    if (inner !== without) yield* walk(inner, { dir, without });
  }
}

async function contentOf(path: string, { isSymlink, isFile, mode }: Deno.FileInfo): Promise<string> {
  if (isSymlink) return `link ${Deno.readLinkSync(path)}`;
  const hash = createHash("sha256");
  if (isFile) { for await (const chunk of Deno.openSync(path).readable) hash.update(chunk); }
  // git keeps no other permission, so any other may differ between two checkouts.
  return `${(mode ?? 0) & 0o100 ? "program" : "file"} ${hash.digest("hex")}`;
}

/** Hashes the arguments for publishing: without the command line's values, and with the config's secrets hashed slowly. */
export function argumentsHash(inputs: BuildInputs): string {
  const { given, parsed } = inputs;
  return shortHash(Object.fromEntries(
    Object.entries(effectiveArguments(inputs)).map(([name, value]) => {
      if (given.includes(name)) return [name, MASK];
      return [name, looksSecret(name, value) ? slowHash(value, name + parsed.text) : value];
    }),
  ));
}

/** Short hashes of all that a build takes from its project. They are the same in every checkout of the same files. */
export interface Fingerprint {
  readonly containerfile: string;
  readonly arguments: string;
  readonly files: string;
}

/** The files that a build reads, each with a hash of its content. */
export type FileHashes = readonly (readonly [path: string, hash: string])[];

/** The files and folders that decide what a build gives, in order. Byproducts include all of git but its objects. */
export function sourceEntries(inputs: BuildInputs, { withByproducts = false } = {}): SourceEntry[] {
  const roots = unique(sourcesOf(inputs).map((source) => source.replace(/\/?[^/]*[*?[\\].*/s, "")));
  const without = withByproducts ? ".git/objects" : ".git";
  const found = roots.flatMap((root) => [...walk(root, { dir: inputs.dir, without })]);
  const byPath = new Map(found.map((entry) => [entry.path, entry]));
  return [...byPath.keys()].filter(readsFile(inputs, { withByproducts })).sort().map((path) => byPath.get(path)!);
}

function filesAmong(entries: readonly SourceEntry[]): SourceEntry[] {
  return entries.filter(({ info }) => !info.isDirectory);
}

/** The paths of the files that decide what a build gives, in order. */
export function filesOf(inputs: BuildInputs): string[] {
  return filesAmong(sourceEntries(inputs)).map(({ path }) => path);
}

/** Hashes what podman copies and git does not keep: the permissions and the folders. It differs between checkouts. */
export function modesHash(entries: readonly SourceEntry[]): string {
  return shortHash(entries.map(({ path, info }) => [path, info.mode]));
}

/** The paths of all the files that a build copies, or takes from some other `sources`. */
export function copiedFiles(inputs: BuildInputs, sources = inputs.parsed.copied): string[] {
  const entries = sourceEntries({ ...inputs, parsed: { ...inputs.parsed, sources } }, { withByproducts: true });
  return filesAmong(entries).map(({ path }) => path);
}

/** When a file was last changed. No program can set `ctime` back, but Deno gives only its whole seconds. */
export function changeTime({ ctime, mtime }: Deno.FileInfo): number {
  return Number(mtime) < Number(ctime) + 1000 ? Math.max(Number(ctime), Number(mtime)) : Number(ctime);
}

/** That time for each file that decides a build, and for each folder of those. */
export function changeTimes(inputs: BuildInputs): [path: string, ms: number][] {
  const files = filesOf(inputs);
  // The project's own folder changes with each result file.
  return [...files, ...unique(files.map(dirname)).filter((dir) => dir !== ".")]
    .map((path) => {
      const info = lstat(join(inputs.dir, path));
      // One that has gone since it was listed has just changed.
      return [path, info ? changeTime(info) : Date.now()];
    });
}

/** Hashes each file that decides what a build gives. */
export async function hashFiles(inputs: BuildInputs, entries = sourceEntries(inputs)): Promise<FileHashes> {
  const files: [string, string][] = [];
  for (const { path, info } of filesAmong(entries)) {
    files.push([path, await contentOf(join(inputs.dir, path), info).catch(() => "unreadable")]);
  }
  return files;
}

/** A short hash of a JSON value. */
export function shortHash(value: unknown): string {
  return createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, 24);
}

/** Hashes the Containerfile, its arguments and the files that it reads. */
export async function fingerprint(inputs: BuildInputs, files?: FileHashes): Promise<Fingerprint> {
  return {
    containerfile: shortHash(inputs.parsed.text),
    arguments: argumentsHash(inputs),
    files: shortHash(files ?? await hashFiles(inputs)),
  };
}

/** Hashes the files under each of some paths apart from the rest. A path without files is left out. */
export function hashApart(
  files: FileHashes,
  paths: readonly string[],
): { rest: string; paths: Record<string, string> } {
  const groups = Map.groupBy(files, ([file]) => paths.find((path) => file === path || file.startsWith(`${path}/`)));
  const apart = [...groups].flatMap(([path, own]) => path ? [[path, shortHash(own)]] : []);
  return { rest: shortHash(groups.get(undefined) ?? []), paths: Object.fromEntries(apart) };
}
