import { join } from "node:path";
import { readText } from "../core/files.ts";
import { log } from "../core/log.ts";
import type { Target } from "../plan/plan.ts";
import { affecting, type BuildInputs, sourcesOf } from "../project/inputs.ts";
import { copiedFiles, sourceEntries, type SourceEntry } from "../project/sources.ts";
import { emptySubmodules } from "../tools/git.ts";

const LARGEST_POINTER = 1024;

function isLfsPointer(dir: string, { path, isFile, size }: SourceEntry): boolean {
  try {
    return isFile && size < LARGEST_POINTER &&
      /^version \S*git-lfs\S*\s+(ext-.*\s+)*oid sha256:/.test(readText(join(dir, path))!);
  } catch {
    return false;
  }
}

function andMore({ length }: readonly unknown[]): string {
  return length > 1 ? ` and ${length - 1} more` : "";
}

/** Warns of what a build takes from the builder's own checkout, and not from the project. */
export function warnOfCopies({ label }: Target, inputs: BuildInputs): void {
  // podman keeps the modes of the files, and gives them to root.
  if (!/^\s*(COPY|ADD)\s(?!.*--(chmod|chown|from)=)/im.test(inputs.parsed.text)) return;
  const closed = copiedFiles(inputs).filter(({ path, isFile, mode }) =>
    isFile && !(mode & 0o004) && !/^\.(git|env)\b/.test(path)
  );
  if (closed.length === 0) return;
  log.warn(
    `${label} copies ${closed[0]!.path}${andMore(closed)}, which only root can read in the image; ` +
      "clone with umask 022, or run chmod -R a+rX",
  );
}

/** What a build takes from a checkout in place of the project's source, each with its remedy. podman says nothing of it. */
export async function checkoutFaults(inputs: BuildInputs, entries = sourceEntries(inputs)): Promise<string[]> {
  const pointers = entries.filter((entry) => isLfsPointer(inputs.dir, entry)).map(({ path }) => path);
  // A wildcard on the way to a source may stand for a submodule, in which it then finds nothing.
  const sourcesIn = (path: string): string[] =>
    sourcesOf(inputs).map((source) => join(path, ...source.split("/").slice(path.split("/").length)));
  const empty = (await emptySubmodules(inputs.dir))
    .filter((path) => affecting(inputs, [path, ...sourcesIn(path)]).length > 0);
  return [
    pointers.length > 0 &&
    `it uses ${pointers[0]}${andMore(pointers)}, which is only a Git LFS pointer; run git lfs install and git lfs pull`,
    empty.length > 0 &&
    `it uses the submodule ${empty[0]}${andMore(empty)}, which is empty; run git submodule update --init --recursive`,
  ].filter((fault) => typeof fault === "string");
}
