import { createHash } from "node:crypto";
import { join } from "node:path";
import { forEachChunk } from "../core/files.ts";
import { looksSecret, MASK, slowHash } from "../core/secrets.ts";
import { type BuildInputs, effectiveArguments } from "./inputs.ts";
import { filesAmong, sourceEntries, type SourceEntry } from "./sources.ts";

async function contentOf(path: string, { isSymlink, isFile, mode }: SourceEntry): Promise<string> {
  if (isSymlink) return `link ${Deno.readLinkSync(path)}`;
  const hash = createHash("sha256");
  if (isFile) await forEachChunk(path, (chunk) => hash.update(chunk));
  // git keeps no other permission, so any other may differ between two checkouts.
  return `${mode & 0o100 ? "program" : "file"} ${hash.digest("hex")}`;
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

/** Hashes what podman copies and git does not keep: the permissions and the folders. It differs between checkouts. */
export function modesHash(entries: readonly SourceEntry[]): string {
  return shortHash(entries.map(({ path, mode }) => [path, mode]));
}

/** Hashes each file that decides what a build gives. */
export async function hashFiles(inputs: BuildInputs, entries = sourceEntries(inputs)): Promise<FileHashes> {
  const files: [string, string][] = [];
  for (const entry of filesAmong(entries)) {
    files.push([entry.path, await contentOf(join(inputs.dir, entry.path), entry).catch(() => "unreadable")]);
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
