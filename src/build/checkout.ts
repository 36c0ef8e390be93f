import { join } from "node:path";
import { listDir, readText, stat } from "../core/files.ts";
import { log } from "../core/log.ts";
import type { Target } from "../plan/plan.ts";
import { copiedFiles, filesOf } from "../project/fingerprint.ts";
import { affecting, type BuildInputs } from "../project/inputs.ts";
import { submodulePaths } from "../tools/git.ts";

const LARGEST_POINTER = 1024;

function isLfsPointer(path: string): boolean {
  try {
    return stat(path)!.size < LARGEST_POINTER && /^version \S*git-lfs\S*\noid sha256:/.test(readText(path) ?? "");
  } catch {
    return false;
  }
}

function andMore({ length }: readonly string[]): string {
  return length > 1 ? ` and ${length - 1} more` : "";
}

/** Warns of what a build takes from the builder's own checkout, and not from the project. */
function warnOfCopies(label: string, inputs: BuildInputs): void {
  const copied = copiedFiles(inputs);
  for (const name of [".git", ".env"].filter((name) => copied.some((path) => `${path}/`.startsWith(`${name}/`)))) {
    log.warn(`${label} copies ${name}, which may hold credentials; list it in .containerignore`);
  }
  // podman keeps the modes of the files, and gives them to root.
  if (!/^\s*(COPY|ADD)\s(?!.*--(chmod|chown|from)=)/im.test(inputs.parsed.text)) return;
  const closed = copied.filter((path) => !/^\.(git|env)\b/.test(path)).filter((path) => {
    const { isFile, mode } = Deno.lstatSync(join(inputs.dir, path));
    return isFile && ((mode ?? 0) & 0o004) === 0;
  });
  if (closed.length === 0) return;
  log.warn(
    `${label} copies ${closed[0]}${andMore(closed)}, which only root can read in the image; ` +
      "clone with umask 022, or run chmod -R a+rX",
  );
}

/** Warns of what is wrong with the checkout, and that podman would copy without a word. */
export async function warnOfCheckout({ label }: Target, inputs: BuildInputs): Promise<void> {
  const { dir } = inputs;
  warnOfCopies(label, inputs);
  const [pointer, ...more] = filesOf(inputs).filter((path) => isLfsPointer(join(dir, path)));
  if (pointer) {
    const others = more.length > 0 ? `, as are ${more.length} more` : "";
    log.warn(`${label} uses ${pointer}, which is only a Git LFS pointer${others}; run git lfs pull`);
  }
  for (const path of affecting(inputs, await submodulePaths(dir))) {
    if (listDir(join(dir, path)).length > 0) continue;
    log.warn(`${label} uses the submodule ${path}, which is empty; run git submodule update --init --recursive`);
  }
}
