import { type Evidence, type GateResult, theGate } from "./result.ts";
import type { Trial } from "./trial.ts";

/** How a test that repeats the gates has ended, with what was seen of the app if it failed. */
export interface Repeated extends Omit<GateResult, "name" | "ms"> {
  readonly evidence?: Evidence;
}

/** Takes a trial through the gates once more. */
export type RepeatGates = (trial: Trial) => Promise<GateResult[]>;

/** The outcome of a test whose repeated gates have failed. `when` says how it differs from the first test. */
export function failedAgain(
  gate: GateResult,
  { when, evidence }: { when: string; evidence: Evidence },
): Repeated {
  return {
    verdict: "fail",
    message: `${when}, ${theGate(gate)} failed: ${gate.message}`,
    details: gate.details,
    evidence,
  };
}
