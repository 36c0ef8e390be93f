import { basename, dirname, join } from "node:path";
import { PackageURL } from "packageurl-js";
import type { Arch } from "../core/arch.ts";
import { Failure, messageOf } from "../core/errors.ts";
import type { Workspace } from "../core/workspace.ts";
import { type Installed, PKG_DATABASE, readInstalled } from "../pkg/database.ts";
import { isRepositoryFile, parseRepositories, REPOSITORY_DIRS } from "../pkg/repositories.ts";
import { userlandVersion, VERSION_SCRIPT } from "../pkg/version.ts";
import { baseSystemOf, type Contents, type Package } from "./inventory.ts";

const JOURNAL = `${PKG_DATABASE}-wal`;

/** The files of an image, wherever it is. */
export interface Files {
  read(path: string): Promise<Uint8Array | undefined>;
  /** The regular files directly in a folder, by name. */
  readFolder(path: string): Promise<ReadonlyMap<string, Uint8Array>>;
}

/** Whether `readSystem` may ask for a file. */
export function isSystemFile(path: string): boolean {
  return [PKG_DATABASE, JOURNAL, VERSION_SCRIPT].includes(path) ||
    (REPOSITORY_DIRS.includes(dirname(path)) && isRepositoryFile(basename(path)));
}

/** Reads something from an image's package database; undefined if it has none. */
export async function readDatabase<T>(
  files: Files,
  { workspace, read }: { workspace: Workspace; read(path: string): T },
): Promise<T | undefined> {
  const content = await files.read(PKG_DATABASE);
  if (!content) return undefined;
  // A copy, because SQLite writes beside a database in WAL mode even to read it.
  const scratch = workspace.folder("pkg");
  const copy = join(scratch, "local.sqlite");
  Deno.writeFileSync(copy, content);
  const journal = await files.read(JOURNAL);
  if (journal) Deno.writeFileSync(`${copy}-wal`, journal);
  try {
    return read(copy);
  } catch (error) {
    throw new Failure(`cannot read ${PKG_DATABASE} in the image: ${messageOf(error)}`);
  } finally {
    Deno.removeSync(scratch, { recursive: true });
  }
}

function toPackage({ abi, ...installed }: Installed, arch: Arch): Package {
  const release = /^FreeBSD:(\d+)/i.exec(abi)?.[1];
  // No purl type is registered for FreeBSD.
  const qualifiers = { os: "freebsd", arch, ...(release && { distro: `freebsd-${release}` }) };
  const purl = new PackageURL("generic", undefined, installed.name, installed.version, qualifiers).toString();
  return { ...installed, purl };
}

/** Reads an image's FreeBSD packages, base system and package repositories. */
export async function readSystem(
  files: Files,
  { arch, workspace }: { arch: Arch; workspace: Workspace },
): Promise<Contents> {
  const installed = await readDatabase(files, { workspace, read: readInstalled }) ?? [];
  if (installed.length === 0) return { freebsd: [] };
  const decode = (bytes?: Uint8Array): string => new TextDecoder().decode(bytes?.subarray(0, 2 ** 16));
  const userland = userlandVersion(decode(await files.read(VERSION_SCRIPT)));
  const configs: string[] = [];
  for (const dir of REPOSITORY_DIRS) {
    const folder = await files.readFolder(dir);
    configs.push(...[...folder.keys()].filter(isRepositoryFile).sort().map((name) => decode(folder.get(name))));
  }
  const release = userland ?? installed.find(({ name }) => name === "FreeBSD-runtime")?.version;
  // Packages of an older release run on a newer one, so the system's own version comes first.
  const major = parseInt(release ?? "") || Math.max(...installed.map(({ abi }) => Number(abi.split(":")[1]) || 0));
  return {
    freebsd: installed.map((item) => toPackage(item, arch)),
    baseSystem: baseSystemOf(userland),
    repositories: parseRepositories(configs, { abi: major ? `FreeBSD:${major}:${arch}` : undefined, release }),
  };
}
