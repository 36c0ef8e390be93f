import { join } from "node:path";
import { listDir, readText, stat } from "../core/files.ts";
import { log } from "../core/log.ts";
import type { Target } from "../plan/plan.ts";
import { filesOf } from "../project/fingerprint.ts";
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

/** Warns of sources that a checkout has only as placeholders. podman would copy those without a word. */
export async function warnOfPlaceholders({ label }: Target, inputs: BuildInputs): Promise<void> {
  const { dir } = inputs;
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
