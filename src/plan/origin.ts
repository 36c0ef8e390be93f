import { labelOf } from "../core/labels.ts";
import type { Fingerprint } from "../project/fingerprint.ts";
import { buildRecordOf, type UsedParent } from "./build_record.ts";

/** What places an image in its project's history. */
export interface Origin {
  readonly version?: string;
  readonly revision?: string;
  /** The time of that commit, in seconds since 1970. */
  readonly committed?: number;
  /** Its `sourceHash`, if it has a build record. */
  readonly source?: string;
  /** Whether its commit is all of its source. */
  readonly isClean?: boolean;
  readonly created?: string;
  readonly parents?: readonly UsedParent[];
}

/** A source's fingerprint as one word. */
export function sourceHash(source: Fingerprint): string {
  return [source.containerfile, source.arguments, source.files].join();
}

/** Reads an image's origin from its labels and its build record. */
export function originOf(name: string, image: Parameters<typeof buildRecordOf>[1] & Pick<Origin, "version">): Origin {
  const record = buildRecordOf(name, image);
  return {
    version: image.version,
    revision: labelOf(image.labels, "revision"),
    committed: record?.committed,
    source: record && sourceHash(record.source),
    isClean: record?.uncommitted === false && !record.ignored,
    created: labelOf(image.labels, "created"),
    parents: record?.parents,
  };
}

/**
 * Whether two images are known to have the same source: their hashes agree, or they are of one commit and neither
 * records a change to it. `withoutArguments` leaves out the part of the hash that differs by architecture.
 */
export function isSameSource(a: Origin, b: Origin, { withoutArguments = false } = {}): boolean {
  const [ours, theirs] = [a, b].map(({ source }) => withoutArguments ? source?.replace(/,.*,/, ",") : source);
  if (ours && ours === theirs) return true;
  return !!a.revision && a.revision === b.revision && [a, b].every(({ source, isClean }) => isClean || !source);
}
