import { CacheEntry } from "../core/cache.ts";
import type { Target } from "../plan/plan.ts";

/** Whether a target's latest build gave no image, so that a stored one is older than the sources. */
export function unfinishedBuild({ buildRef, arch }: Target): CacheEntry<boolean> {
  return new CacheEntry("unfinished-builds-2", `${buildRef} ${arch}`);
}
