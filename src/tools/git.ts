import { join, normalize } from "node:path";
import { Semaphore } from "../core/concurrency.ts";
import { isFile, listDir, stat } from "../core/files.ts";
import { type Finished, run, stdoutOf } from "../core/process.ts";
import { which } from "../core/system.ts";
import { unique } from "../core/text.ts";

const FETCH_TIMEOUT_MS = 300_000;
const ONE_COMMIT = ["log", "-1", "--no-show-signature"];

/** A fleet asks about hundreds of repositories at once. */
const runs = new Semaphore(8);

/** What git prints, or undefined if it fails. */
async function output(dir: string, args: readonly string[]): Promise<string | undefined> {
  if (!which("git")) return undefined;
  // CI often runs as root in a checkout that another user owns, which git otherwise refuses to read.
  const argv = ["git", "-c", "safe.directory=*", ...args];
  const { code, stdout } = await runs.run(() => run(argv, { cwd: dir, timeoutMs: 30_000, interruptible: true }));
  return code === 0 ? stdout : undefined;
}

async function git(dir: string, args: readonly string[]): Promise<string | undefined> {
  return (await output(dir, args))?.trim() || undefined;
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
  return git(dir, [...ONE_COMMIT, "--format=%B"]);
}

/** The paths under `dir` that differ from a commit, new ones too; undefined if the clone lacks that commit. */
export async function changesSince(dir: string, commit: string, until?: string): Promise<string[] | undefined> {
  const commits = until ? [commit, until] : [commit];
  if (!commits.every(isCommit)) return undefined;
  const diff = ["--no-optional-locks", "diff", "--name-only", "--no-renames", "--relative", "-z"];
  const lists = await Promise.all([
    output(dir, [...diff, ...commits.map((name) => `${name}^{commit}`), "--"]),
    until ? "" : output(dir, ["ls-files", "--others", "--exclude-standard", "-z"]),
  ]);
  return lists.includes(undefined) ? undefined : lists.join("").split("\0").filter(Boolean);
}

/** The commits after one and up to another that change something under `dir`; undefined if the clone lacks either. */
export async function commitsBetween(
  dir: string,
  commits: readonly [older: string, newer: string],
): Promise<{ subject: string; paths: string[] }[] | undefined> {
  if (!commits.every(isCommit)) return undefined;
  const options = ["--no-show-signature", "--no-merges", "--name-only", "--relative", "-z", "--format=%x00%s"];
  const log = await output(dir, ["log", ...options, commits.join(".."), "--", "."]);
  return log?.split(/^\0|\0\0/).slice(1).map((commit) => {
    const [subject = "", ...paths] = commit.split(/\0\n?/);
    return { subject, paths: paths.filter(Boolean) };
  });
}

/** The first line of a commit's message, if the clone has that commit. */
export async function subjectOf(dir: string, commit: string): Promise<string | undefined> {
  return isCommit(commit) ? await git(dir, [...ONE_COMMIT, "--format=%s", commit, "--"]) : undefined;
}

/** The text that a file under `dir` had at a commit. */
export function textAtCommit(
  dir: string,
  { commit, path }: { commit: string; path: string },
): Promise<string | undefined> {
  return output(dir, ["cat-file", "blob", `${commit}:./${path}`]);
}

/** When the commit that is checked out was made, in seconds since 1970. */
export async function headTime(dir: string): Promise<number | undefined> {
  return Number(await git(dir, [...ONE_COMMIT, "--format=%ct"])) || undefined;
}

/** Whether a commit is an ancestor of another, as far as this clone can tell. */
export async function isAncestor(dir: string, commits: readonly [older: string, newer: string]): Promise<boolean> {
  return commits.every(isCommit) && await output(dir, ["merge-base", "--is-ancestor", ...commits]) !== undefined;
}

function isCommit(text: string): boolean {
  return /^[0-9a-f]{7,64}$/.test(text);
}

/** The files and whole folders under `dir` that git ignores. */
export async function ignoredPaths(dir: string): Promise<string[]> {
  const listed = await output(dir, ["ls-files", "--others", "--ignored", "--exclude-standard", "--directory", "-z"]);
  return (listed ?? "").split("\0").filter(Boolean).map((path) => path.replace(/\/$/, ""));
}

/** Whether git would ignore a file or a folder at this path. */
export async function isIgnored(dir: string, path: string): Promise<boolean> {
  return await output(dir, ["check-ignore", "--", path, `${path}/`]) !== undefined;
}

/** The submodules right under `dir`. The index also has those of a monorepo, and an export has only .gitmodules. */
async function submodulePaths(dir: string): Promise<string[]> {
  const [index = "", declared = ""] = await Promise.all([
    output(dir, ["ls-files", "--stage", "-z"]),
    isFile(join(dir, ".gitmodules"))
      ? output(dir, ["config", "--file=.gitmodules", "-z", "--get-regexp", "^submodule\\..*\\.path$"])
      : "",
  ]);
  return unique([
    ...index.split("\0").flatMap((entry) => /^160000 .*?\t(.*)/s.exec(entry)?.[1] ?? []),
    ...declared.split("\0").flatMap((entry) => entry.split("\n").slice(1)),
  ]).filter((path) => !/^\.{0,2}(\/|$)/.test(normalize(path)) && stat(join(dir, path))?.isDirectory);
}

/** The submodules under `dir` that are not checked out, at any depth. */
export async function emptySubmodules(dir: string): Promise<string[]> {
  const each = (await submodulePaths(dir)).map(async (path) =>
    listDir(join(dir, path)).every((name) => name === ".git")
      ? [path]
      : (await emptySubmodules(join(dir, path))).map((inner) => join(path, inner))
  );
  return (await Promise.all(each)).flat();
}

/** The top folder of the repository that holds `dir`. */
export function topLevel(dir: string): Promise<string | undefined> {
  return git(dir, ["rev-parse", "--show-toplevel"]);
}

/** Brings a clone up to its remote, or says what in the clone keeps it from that. Throws if the remote cannot be read. */
export async function fastForward(dir: string, signal: AbortSignal): Promise<string | undefined> {
  const changes = await output(dir, ["status", "--porcelain", "--untracked-files=no"]);
  if (changes === undefined) return "it is not a git clone";
  if (changes) return "it has uncommitted changes";
  if (!await git(dir, ["rev-parse", "--verify", "--quiet", "@{upstream}"])) return "its branch follows no remote";
  // Without safe.directory, because these commands run the clone's hooks.
  const write = (...args: string[]): Promise<Finished> =>
    run(["git", ...args], { cwd: dir, signal, timeoutMs: FETCH_TIMEOUT_MS, env: { GIT_TERMINAL_PROMPT: "0" } });
  stdoutOf("fetch its remote", await write("fetch", "--quiet"));
  const { code, tail } = await write("merge", "--quiet", "--ff-only", "@{upstream}");
  if (code !== 0) return `git cannot fast-forward it: ${tail.at(-1)}`;
  if (isFile(join(dir, ".gitmodules"))) {
    stdoutOf("update its submodules", await write("submodule", "update", "--quiet", "--init", "--recursive"));
  }
}
