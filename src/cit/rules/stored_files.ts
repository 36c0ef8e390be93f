// What the data rules ask of the files in a volume.

import { sumOf, unique } from "../../core/text.ts";
import type { DataFiles, StoredFile } from "../observe/data.ts";
import type { Observations } from "../observe/observation.ts";

/** Migrated data differs in size from that of an empty start by more than this share. */
export const SIZE_SLACK = 0.01;
/** A smaller file has room only for a header or a mark. */
export const LEAST_RECORD = 16;
const MOST_SAMPLES = 12;

/** Whether a file has the same content after two rounds on one volume. */
export function isSame(then: StoredFile, now: StoredFile | undefined): boolean {
  if (then.size !== now?.size) return false;
  const hasHeads = then.head !== undefined && now.head !== undefined;
  if (hasHeads && then.head !== now.head) return false;
  return then.modified === now.modified || (hasHeads && then.head.length === then.size);
}

/** The bytes in those of the paths that exist. */
export function sizeOf(paths: readonly string[], files: DataFiles): number {
  return sumOf(paths.map((path) => files.get(path)?.size ?? 0));
}

/** The share of a file's words that some texts hold, as a compacted or migrated copy would. */
export function shareFound(head: string, texts: readonly string[]): number {
  const pieces = unique(head.match(/[\w@.-]{6,32}/g) ?? head.match(/[^\0\n]{8,16}/gs) ?? [head.trim()]);
  const samples = pieces.filter((_, index) => index % Math.ceil(pieces.length / MOST_SAMPLES) === 0);
  return samples.filter((sample) => texts.some((text) => text.includes(sample))).length / samples.length;
}

/** Whether two images are known to hold the same version of their app. */
export function isSameVersion(...images: [Observations, Observations]): boolean {
  const [one, other] = images.map(({ image }) => image?.version);
  // A word such as "latest" stands for any version.
  return /\d/.test(one ?? "") && one === other;
}
