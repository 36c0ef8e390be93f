import { CacheEntry } from "../core/cache.ts";
import { slowHash } from "../core/secrets.ts";
import { type BuildInputs, effectiveArguments } from "../project/inputs.ts";
import type { BuildRecord } from "../plan/build_record.ts";

/** The arguments from the command line that a Containerfile declares. */
export function givenArguments(inputs: BuildInputs): [name: string, value: string][] {
  return Object.entries(effectiveArguments(inputs)).filter(([name]) => inputs.given.includes(name));
}

/** Only the machine that built an image keeps a hash of those values, and it keeps it to itself. */
function noteOf(record: BuildRecord): CacheEntry<string> {
  return new CacheEntry("given-args", JSON.stringify([record.of, record.source]));
}

function hashOf(record: BuildRecord, inputs: BuildInputs): string {
  return slowHash(JSON.stringify(givenArguments(inputs)), record.of);
}

/** Notes which values a build was given. */
export function noteGivenValues(record: BuildRecord, inputs: BuildInputs): void {
  if (record.given?.length) noteOf(record).write(hashOf(record, inputs));
}

/** Whether an image was given the same values; undefined if this machine cannot know. */
export function hasGivenValues(record: BuildRecord, inputs: BuildInputs): boolean | undefined {
  if (!record.given?.length) return true;
  const noted = noteOf(record).value;
  return noted === undefined ? undefined : noted === hashOf(record, inputs);
}
