import type { Assessment, Reason } from "../freshness/assessment.ts";
import { summariseReasons } from "../report/outdated.ts";

/** What to do for a target, or for a stack without images. For a stack, a rebuild is a test. */
export interface Decision {
  readonly action: "rebuild" | "repair";
  readonly reasons: readonly Reason[];
  /** Unset for a stack. */
  readonly assessment?: Assessment;
  /** Looks at the registries anew. */
  assessAgain?(): Promise<Assessment>;
}

/** The decisions by the target's key, or by the stack's repository. What needs nothing has none. */
export type Decisions = ReadonlyMap<string, Decision>;

/** Why a decision was made, on one line. */
export function whyOf({ reasons, assessment }: Decision): string {
  const isUnknown = assessment?.status === "unknown" && reasons === assessment.reasons;
  // A table cuts the line short, so what a repair could not have fixed comes first.
  const sorted = reasons.toSorted((a, b) => Number(a.repairable ?? false) - Number(b.repairable ?? false));
  return (isUnknown ? "unknown: " : "") + summariseReasons(sorted);
}
