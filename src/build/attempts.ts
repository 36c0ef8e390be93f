import { join } from "node:path";
import { messageOf } from "../core/errors.ts";
import { isFile, remove, writeFile } from "../core/files.ts";
import { log } from "../core/log.ts";
import { cacheDir } from "../core/system.ts";
import type { Target } from "../plan/plan.ts";

function markOf({ buildRef, arch }: Target): string | undefined {
  return cacheDir(join("unfinished-builds", `${buildRef}@${arch}`));
}

/** Notes that a build of the target has begun. The note outlasts a failure, an interrupt and a kill. */
export function noteBuildStart(target: Target): void {
  const mark = markOf(target);
  try {
    if (mark) writeFile(mark, "");
  } catch (error) {
    log.debug(`later commands will not know if this build fails: ${messageOf(error)}`);
  }
}

/** Notes that the target's stored image comes from its latest build. */
export function noteBuildEnd(target: Target): void {
  const mark = markOf(target);
  if (mark) remove(mark);
}

/** Whether the target's latest build gave no image, so that a stored one is older than the sources. */
export function lastBuildFailed(target: Target): boolean {
  try {
    return isFile(markOf(target) ?? "");
  } catch {
    return false;
  }
}
