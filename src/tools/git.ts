import { run } from "../core/process.ts";
import { which } from "../core/system.ts";

async function git(dir: string, args: readonly string[]): Promise<string | undefined> {
  if (!which("git")) return undefined;
  // CI often runs as root in a checkout that another user owns, which git otherwise refuses to read.
  const argv = ["git", "-c", "safe.directory=*", ...args];
  const { code, stdout } = await run(argv, { cwd: dir, timeoutMs: 30_000, interruptible: true });
  return code === 0 && stdout.trim() || undefined;
}

/** The URL of the remote `origin`. It may hold a password, so it is never logged. */
export function originUrl(dir: string): Promise<string | undefined> {
  return git(dir, ["remote", "get-url", "origin"]);
}

/** The commit that is checked out. */
export function headRevision(dir: string): Promise<string | undefined> {
  return git(dir, ["rev-parse", "--verify", "--quiet", "HEAD"]);
}

/** The whole message of the commit that is checked out. */
export function headMessage(dir: string): Promise<string | undefined> {
  return git(dir, ["log", "-1", "--no-show-signature", "--format=%B"]);
}
