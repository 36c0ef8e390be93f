import { join } from "node:path";
import { cacheDir } from "./system.ts";
import type { Workspace } from "./workspace.ts";

/** Opens a file that all of this user's runs can lock. The kernel releases the lock however a run ends. */
export function openLock(workspace: Workspace, name: string): Deno.FsFile {
  const open = (dir: string): Deno.FsFile => {
    Deno.mkdirSync(dir, { recursive: true });
    return Deno.openSync(join(dir, name), { create: true, read: true, write: true });
  };
  try {
    return open(cacheDir("locks") ?? workspace.dir);
  } catch {
    // Without a cache, it holds only within this run.
    return open(workspace.dir);
  }
}
