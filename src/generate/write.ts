import { createTwoFilesPatch } from "diff";
import { resolve } from "node:path";
import { Failures, messageOf, type Problem } from "../core/errors.ts";
import { readText, stat, writeFile } from "../core/files.ts";
import { log, print, verbosity } from "../core/log.ts";
import { type GeneratedFile, hasNotice, lacksOnlyNotice } from "./notice.ts";

/** A generated file, and how the one on disk compares. */
export interface Comparison extends GeneratedFile {
  readonly existing?: string;
  readonly state: "fresh" | "stale" | "hand-written";
}

/** Compares rendered files with those under `dir`. With `force`, none counts as written by a person. */
export function compareFiles(
  files: readonly GeneratedFile[],
  { dir, force }: { dir: string; force?: boolean },
): Comparison[] {
  return files.map((file) => {
    const existing = readText(resolve(dir, file.path));
    // Nothing is lost by replacing a file that is empty, or that lacks only the notice.
    const isOurs = force || file.isCopy || !existing || hasNotice(existing) || lacksOnlyNotice(existing, file);
    if (existing === file.content) return { ...file, existing, state: "fresh" };
    return { ...file, existing, state: isOurs ? "stale" : "hand-written" };
  });
}

function withoutHandWritten(files: readonly Comparison[]): Comparison[] {
  const message =
    "is skipped, because it has no generated notice and a person may have written it; --force replaces it";
  for (const { path, state } of files) if (state === "hand-written") log.warn({ message, location: { file: path } });
  return files.filter(({ state }) => state !== "hand-written");
}

/** The users' porting toolkit refuses to build while a template is newer than its file. */
function makeNewer(path: string, template: string): void {
  const [own, source] = [path, template].map((file) => Number(stat(file)?.mtime)) as [number, number];
  if (own > source) return;
  const time = new Date(Math.max(Date.now(), source + 1));
  try {
    Deno.utimeSync(path, time, time);
  } catch (error) {
    log.warn(`cannot make ${path} newer than its template: ${messageOf(error)}`);
  }
}

/** Writes the files, and names each on stdout in the form that workflows parse. */
export function writeGenerated(
  files: readonly Comparison[],
  { dir, prefix = "" }: { dir: string; prefix?: string },
): void {
  for (const { path, content, state, template } of withoutHandWritten(files)) {
    if (state === "stale") writeFile(resolve(dir, path), content);
    if (template) makeNewer(resolve(dir, path), resolve(dir, template));
    print(`=== Generated ${prefix}${path} ===`);
  }
}

/** Prints how each stale file would change, unless the run is quiet. Throws for those, and for skipped ones that differ. */
export function checkGenerated(
  files: readonly Comparison[],
  { prefix, differing }: { prefix: string; differing: readonly Problem[] },
): void {
  const stale = withoutHandWritten(files).filter(({ state }) => state === "stale");
  for (const { path, existing, content } of verbosity() === "quiet" ? [] : stale) {
    const oldName = existing === undefined ? "/dev/null" : `a/${prefix}${path}`;
    print(createTwoFilesPatch(oldName, `b/${prefix}${path}`, existing ?? "", content).replace(/^=+\n/, "").trimEnd());
  }
  const message = `out of date: ${stale.map(({ path }) => path).join(", ")}; run dbuild generate`;
  const problems = [...differing, ...stale.length > 0 ? [{ message }] : []];
  if (problems.length > 0) throw new Failures(problems);
  log.ok("the generated files are up to date");
}
