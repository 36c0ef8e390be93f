import type { ImageFacts, Observations } from "../observe/observation.ts";

/**
 * What a finding means. `fail` only warns if the published image has the finding too, and `always` fails even then.
 * `change` is like `fail` for what `compare` finds, and warns of what only `find` does.
 */
export type Severity = "warn" | "change" | "fail" | "always";

/** What a rule has found. */
export interface Found {
  /** What tells it from the rule's other findings, and lasts from one release to the next. */
  readonly key?: string;
  /** It follows the image's name, or in a comparison the published version. */
  readonly message: string;
  readonly details?: readonly string[];
  /** In place of the rule's. */
  readonly gate?: string;
}

/** A pure function from observations to findings, with what the manual says of it. */
export interface Rule {
  /** The start of its findings' ids. */
  readonly name: string;
  /** The gate under which the results show it. */
  readonly gate: string;
  readonly severity: Severity;
  readonly summary: string;
  readonly remedy: string;
  /** Set if a comparison is fair only once the published image has run for as long as the new one. */
  readonly needsEqualRun?: boolean;
  /** Looks at one image, which may be the published one. */
  find?(image: Observations): Found[];
  /** Looks for what was right in the published image. */
  compare?(image: Observations, published: Observations): Found[];
  /** The same, where the published image need not have run. */
  compareImages?(image: ImageFacts, published: ImageFacts): Found[];
}

/** A path as a key: without its version numbers. */
export function pathKey(path: string): string {
  return path.replace(/\d+([._]\d+)*/g, "*");
}
