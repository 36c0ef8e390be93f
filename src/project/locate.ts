import { basename, dirname, join, resolve } from "node:path";
import { Failure } from "../core/errors.ts";
import { firstFile, isFile, listDir, readText, stat } from "../core/files.ts";

/** The names that the config file may have. The first that exists counts. */
export const CONFIG_FILES: readonly string[] = [
  ".dbuild.yaml",
  ".dbuild.yml",
  ".daemonless/config.yaml",
  ".daemonless/config.yml",
];

/** The names that the root compose file may have, and the test stack under `.daemonless/`. */
export const COMPOSE_FILES: readonly string[] = ["compose.yaml", "compose.yml"];

/** The folder of the pictures and videos that the catalogues show. */
export const GALLERY = ".daemonless/screenshots";

/** Whether a folder has a config, a Containerfile or its template, or a compose file with dbuild's metadata. */
function isProjectDir(dir: string): boolean {
  if (basename(dir) === ".daemonless") return false;
  if (firstFile(dir, CONFIG_FILES) || listDir(dir).some((name) => /^Containerfile(\.|$)/.test(name))) return true;
  // Without the zero bytes, UTF-16 reads like ASCII.
  return COMPOSE_FILES.some((name) => readText(join(dir, name))?.replaceAll("\0", "").includes("x-daemonless"));
}

/** Whether the search may go on above a folder: not beyond the git root, nor into a shared folder such as /tmp. */
function mayLookAbove(dir: string): boolean {
  const parent = dirname(dir);
  if (parent === dir || stat(join(dir, ".git"))) return false;
  try {
    listDir(parent);
    return ((stat(parent)?.mode ?? 0) & 0o1000) === 0;
  } catch {
    return false;
  }
}

/** The projects in a folder, and in those of its subfolders that only hold projects, as an owner's folder does. */
export function projectsIn(folder: string, depth = 2): string[] {
  return listDir(folder).filter((name) => !name.startsWith(".")).map((name) => join(folder, name)).flatMap((dir) => {
    try {
      if (!stat(dir)?.isDirectory) return [];
      if (isProjectDir(dir)) return [dir];
      return depth > 1 && !stat(join(dir, ".git")) ? projectsIn(dir, depth - 1) : [];
    } catch {
      // It may be a project, and loading it will say what is wrong.
      return [dir];
    }
  });
}

/** Whether a folder is a second checkout that `git worktree` made. A submodule has such a file too, but no `commondir`. */
export function isWorktree(dir: string): boolean {
  try {
    const gitDir = /^gitdir: (.+)/.exec(readText(join(dir, ".git")) ?? "")?.[1]?.trim();
    return gitDir !== undefined && isFile(resolve(dir, gitDir, "commondir"));
  } catch {
    return false;
  }
}

/** The project that a folder belongs to: the nearest at or above it. Throws when there is none. */
export function findProjectDir(start: string): string {
  for (let dir = start;; dir = dirname(dir)) {
    if (isProjectDir(dir)) return dir;
    if (!mayLookAbove(dir)) break;
  }
  // A plain compose file is enough to generate a README from, but it does not claim the folders below it.
  if (firstFile(start, COMPOSE_FILES)) return start;
  const advice = isFile(join(start, "Dockerfile"))
    ? "rename its Dockerfile to Containerfile"
    : "run dbuild init to start one, or name one with -C";
  throw new Failure(`${start} is not in a project: there is no Containerfile or config in or above it; ${advice}`);
}
