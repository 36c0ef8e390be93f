// Decides which builder stages are stored, and whether a stored one will do. Nothing here reads or writes.

import { MASK } from "../../core/secrets.ts";
import { formatAge } from "../../core/text.ts";
import type { RecordedStage } from "../../plan/build_record.ts";
import type { BuilderStage, Containerfile } from "../../project/containerfile.ts";
import { DEFAULT_MAX_AGE_MS } from "../../project/project.ts";

/** Whether `build.reuse_stages` asks for a stage. What is only mounted never reaches the image, and may be private. */
export function isWanted({ name, isCopied }: BuilderStage, names: readonly string[]): boolean {
  return names.includes(name) || (isCopied && names.includes("*"));
}

/** Why a stage's results cannot be kept at all; undefined if they can. `Containerfile` has the command line's values masked. */
export function whyNotKept({ sources, isFromScratch }: BuilderStage, parsed: Containerfile): string | undefined {
  const paths = sources.map(({ path }) => path);
  if (!isFromScratch && paths.some((path) => /^[./*]*$/.test(path))) return "later stages take all of its files";
  if ([...paths, ...sources.flatMap(({ excludes }) => excludes)].some((path) => /[$\\]/.test(path))) {
    return "dbuild cannot work out which paths later stages take from it";
  }
  const values = parsed.stages.flatMap(({ from, scope }) => [from, ...Object.values(scope)]);
  return values.some((value) => value?.includes(MASK))
    ? "it uses a --build-arg, and nothing of such a value is published"
    : undefined;
}

/** Why a stage must run; undefined if what the published release has stored will do. */
export function whyRun(
  stored: RecordedStage,
  { key, maxAge = DEFAULT_MAX_AGE_MS }: { key: string; maxAge?: number },
): string | undefined {
  if (!stored.ranOn) return "an earlier release of dbuild stored it, and may have left files out";
  if (stored.key !== key) return "its instructions, arguments, sources, images or FreeBSD release have changed";
  const age = Date.now() - Date.parse(stored.built);
  return age <= maxAge ? undefined : `it last ran ${formatAge(age)} ago`;
}
