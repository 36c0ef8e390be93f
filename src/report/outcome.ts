// How a run ends for each target. The stages fill it in, and the reports read it.

import { type GateResult, type TestResult, theGate } from "../cit/result.ts";
import type { Difference } from "../diff/compare.ts";
import type { Assessment, Reason } from "../freshness/assessment.ts";
import type { Description } from "../inventory/description.ts";
import type { Advisories } from "../pkg/advisories.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Target } from "../plan/plan.ts";
import type { Audited } from "../release/attest/document_writer.ts";
import { summariseReasons } from "./outdated.ts";
import { failedGates } from "./test_text.ts";

/** How a run has ended for an image, in the words of `--summary`. */
export type Outcome = "published" | "passed" | "repaired" | "unchanged" | "current" | "held" | "blocked" | "failed";

/** What is known of a built image before it is published. */
export interface Review extends Audited {
  /** Unset if the image cannot be read. */
  readonly description?: Description;
  readonly advisories?: Advisories;
  readonly difference?: Difference;
  readonly baselineChanges?: readonly string[];
}

/** A new upstream version that has failed, and so is not published. */
export interface Waiting {
  readonly version: string;
  readonly error: string;
  /** Those of its tests, if it was built. */
  readonly tests: readonly TestResult[];
  /** Whether the published version is built again in its place. */
  readonly needsPatch: boolean;
}

/** What a run has done with a target, or with a stack, which has none. Each has one, from the run's start to its end. */
export interface TargetResult {
  readonly target?: Target;
  /** Whether it was chosen to be built or tested, and not only repaired. */
  readonly isRebuilt: boolean;
  /** One that is to be built is `blocked` until a stage gets to it. */
  outcome: Outcome;
  reasons: readonly Reason[];
  assessment?: Assessment;
  built?: BuiltImage;
  tests: readonly TestResult[];
  review?: Review;
  /** The tags that have moved in the project's own registry, those of its list included. */
  tags?: readonly string[];
  /** The bytes that a user of the previous release downloads, once it is published. */
  download?: number;
  /** The stages that its build took from that release. */
  reused?: readonly string[];
  warnings?: readonly string[];
  /** If set, `built` and `tests` are those of the patch for the published version, if one was needed. */
  waiting?: Waiting;
  /** Why it has failed or is blocked. */
  error?: string;
}

/** The images of those that have one. */
export function builtIn(targets: readonly TargetResult[]): BuiltImage[] {
  return targets.flatMap(({ built }) => built ?? []);
}

/** Why a target needs work, on one line. */
export function whyOf({ reasons, assessment }: Pick<TargetResult, "reasons" | "assessment">): string {
  const isUnknown = assessment?.status === "unknown" && reasons.every((reason) => assessment.reasons.includes(reason));
  // A table cuts the line short, so what a repair could not have fixed comes first.
  const sorted = reasons.toSorted((a, b) => Number(a.repairable ?? false) - Number(b.repairable ?? false));
  return (isUnknown ? "unknown: " : "") + summariseReasons(sorted);
}

/** The gate at which each of some tests first failed. */
export function firstFailures(tests: readonly TestResult[]): (GateResult & { label: string })[] {
  return tests.flatMap((test) => failedGates(test).slice(0, 1).map((gate) => ({ ...gate, label: test.label })));
}

/** Says at which gate some tests have failed, and how, if they have. */
export function gateFailure(tests: readonly TestResult[]): string | undefined {
  const [gate] = firstFailures(tests);
  return gate && `${theGate(gate)}: ${gate.message}`;
}

/** Says which version is waiting, and whether a patch is out in its place. */
export function waitingHeadline({ waiting, outcome, built }: TargetResult): string | undefined {
  const patch = outcome === "published" ? `the patch for ${built?.image.version} is out, and ` : "";
  return waiting && `${patch}version ${waiting.version} is waiting`;
}

/** The same, with the reason. */
export function waitingNote(own: TargetResult): string | undefined {
  return own.waiting && `${waitingHeadline(own)}: ${own.waiting.error}`;
}

/** Whether a target, or its new version, should have been built and was not. */
export function isUnbuilt({ target, isRebuilt, outcome, built, waiting }: TargetResult): boolean {
  return !!target && isRebuilt && outcome !== "unchanged" && (waiting ? waiting.tests.length === 0 : !built);
}
