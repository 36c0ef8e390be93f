// What a run has done with each image, as the summary file and the webhook tell it.

import type { Reason } from "../freshness/assessment.ts";
import type { Outcome } from "../plan/outcome.ts";

/** One entry of the summary file. A project that cannot be read has no image and no architecture. */
export interface ImageResult {
  readonly project: string;
  readonly image: string | null;
  readonly arch: string | null;
  readonly result: Outcome;
  readonly reasons: readonly Pick<Reason, "kind" | "message">[];
  readonly version?: string;
  readonly previous_version?: string;
  /** A new upstream version that has failed. `error` says why, also if a patch was published in its place. */
  readonly waiting_version?: string;
  /** The tags that have moved, also if it failed afterwards. */
  readonly tags?: readonly string[];
  /** What a user of the previous release downloads. */
  readonly download_bytes?: number;
  readonly reused_stages?: readonly string[];
  /** The ids of the advisories that the published image no longer has. */
  readonly mended?: readonly string[];
  /** Why it has failed or is blocked. */
  readonly error?: string;
  /** The path of the page that reports its failure. */
  readonly report?: string;
  /** What the run has left wrong, although it has not failed over it. */
  readonly warnings?: readonly string[];
}

/** The summary file. `error` is set if the run has failed. */
export interface RunResult {
  readonly time: string;
  readonly error?: string;
  readonly images: readonly ImageResult[];
}
