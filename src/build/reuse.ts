// Decides whether a builder stage must run again. Nothing here reads or writes.

import { MASK } from "../core/secrets.ts";
import { formatAge } from "../core/text.ts";
import type { RecordedStage } from "../plan/build_record.ts";
import type { BuilderStage, Containerfile } from "../project/containerfile.ts";

const DEFAULT_MAX_AGE_MS = 30 * 24 * 3600 * 1000;

/** Why a stage's results cannot be kept at all; undefined if they can. `Containerfile` has the command line's values masked. */
export function whyNotKept({ paths, isFromScratch }: BuilderStage, parsed: Containerfile): string | undefined {
  if (!isFromScratch && paths.some((path) => /^[./*]*$/.test(path))) return "later stages take all of its files";
  if (paths.some((path) => /[$\\]/.test(path))) return "dbuild cannot work out which paths later stages take from it";
  const values = parsed.stages.flatMap(({ from, scope }) => [from, ...Object.values(scope)]);
  return values.some((value) => value?.includes(MASK))
    ? "it uses a --build-arg, and nothing of such a value is published"
    : undefined;
}

/** Why a stage must run; undefined if what the published release has stored will do. */
export function whyRun(
  stored: RecordedStage | undefined,
  { key, maxAge = DEFAULT_MAX_AGE_MS }: { key: string; maxAge?: number },
): string | undefined {
  if (!stored) return "no published release has stored it";
  if (stored.key !== key) return "its instructions, arguments, sources or FreeBSD release have changed";
  const age = Date.now() - Date.parse(stored.built);
  return age <= maxAge ? undefined : `it last ran ${formatAge(age)} ago`;
}
