// The build records of dbuild 2.1, which have no `given`.

import { MASK } from "../core/secrets.ts";
import type { BuildRecord } from "../plan/build_record.ts";
import type { Target } from "../plan/plan.ts";
import { argumentsHash, type Fingerprint, shortHash } from "../project/fingerprint.ts";
import { type BuildInputs, effectiveArguments, linkTargets } from "../project/inputs.ts";

/** What dbuild 2.1 did not fill in, so that its hash of such a source is of other files. */
const ONCE_MISREAD = /\b(TARGET|BUILD)(OS|PLATFORM)\b|\bBUILDARCH\b|\$\{\w+[#%]|^\s*(COPY|ADD)\b.*<</im;

/**
 * A record's fingerprint, to be compared with today's. dbuild 2.1 hashed the plain value of every argument, so its hash
 * can be translated only if `inputs` still has those values. Otherwise it stays, and differs.
 */
export function recordedSource({ source, given }: BuildRecord, inputs: BuildInputs): Fingerprint {
  if (given || source.arguments !== shortHash(effectiveArguments(inputs))) return source;
  return { ...source, arguments: argumentsHash(inputs) };
}

/** A record's arguments, fit to publish. dbuild 2.1 kept the command line's values, so only the config's are shown. */
export function recordedArguments(
  { args, given }: BuildRecord,
  { buildArgs, givenArgs }: Pick<Target, "buildArgs" | "givenArgs">,
): Record<string, string> {
  if (given) return args;
  const isFromConfig = (name: string): boolean => args[name] === buildArgs[name] && !givenArgs.includes(name);
  return Object.fromEntries(Object.entries(args).map(([name, value]) => [name, isFromConfig(name) ? value : MASK]));
}

/** The ways in which a record's hash of the files can differ from today's although no file has changed. */
export function flawsOfFileHash(
  { given }: BuildRecord,
  inputs: BuildInputs,
): { includesIgnoredFiles: boolean; isOfOtherFiles: boolean } {
  return {
    includesIgnoredFiles: !given,
    isOfOtherFiles: !given && (ONCE_MISREAD.test(inputs.parsed.text) || linkTargets(inputs).length > 0),
  };
}
