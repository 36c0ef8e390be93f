// How a run ends for each target. Nothing here reads or writes.

import { type GateResult, type TestResult, theGate } from "../cit/result.ts";
import type { Assessment, Reason } from "../freshness/assessment.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Outcome } from "../plan/outcome.ts";
import type { Target } from "../plan/plan.ts";
import { summariseReasons } from "../report/outdated.ts";
import type { Review } from "./review.ts";

/** A new upstream version that has failed, and so is not published. */
export interface Waiting {
  readonly version: string;
  readonly error: string;
  /** Those of its tests, if it was built. */
  readonly tests: readonly TestResult[];
  /** Whether the published version is built again in its place. */
  readonly needsPatch: boolean;
}

/** What a run has done with a target, or with a stack, which has none. */
export interface TargetResult {
  readonly target?: Target;
  /** It is `blocked` until a stage gets to it. */
  readonly outcome: Outcome;
  /** Whether it was chosen to be built or tested, and not only repaired. */
  readonly isRebuilt: boolean;
  readonly reasons: readonly Reason[];
  readonly assessment?: Assessment;
  readonly built?: BuiltImage;
  readonly tests: readonly TestResult[];
  readonly review?: Review;
  /** The tags that have moved in the project's own registry, those of its list included. */
  readonly tags?: readonly string[];
  /** The bytes that a user of the previous release downloads, once it is published. */
  readonly download?: number;
  /** The stages that its build took from that release. */
  readonly reused?: readonly string[];
  readonly warnings?: readonly string[];
  /** If set, `built` and `tests` are those of the patch for the published version, if one was needed. */
  readonly waiting?: Waiting;
  /** Why it has failed or is blocked. */
  readonly error?: string;
}

/** How the pipeline of a project has ended. */
export interface Ending {
  readonly outcome: Extract<Outcome, "passed" | "failed" | "blocked">;
  readonly error?: string;
}

/** The result of a target that is not built. */
export function leftAlone(target: Target, assessment?: Assessment): TargetResult {
  const outcome = assessment?.status === "held" ? "held" : "current";
  return { target, outcome, isRebuilt: false, reasons: assessment?.reasons ?? [], assessment, tests: [] };
}

/** The gate at which a test has failed, if any. */
export function failedGates(tests: readonly TestResult[]): (GateResult & { label: string })[] {
  return tests.flatMap(({ gates, label }) =>
    gates.filter(({ verdict }) => verdict === "fail").slice(0, 1).map((gate) => ({ ...gate, label }))
  );
}

/** Says at which gate some tests have failed, and how, if they have. */
export function gateFailure(tests: readonly TestResult[]): string | undefined {
  const [gate] = failedGates(tests);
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

/** The final results of a job's targets. A failure belongs to those that have failed themselves, or else to all. */
export function concluded(targets: readonly TargetResult[], job: Ending): TargetResult[] {
  const onlyWaits = ({ waiting }: TargetResult): boolean => !!waiting && !waiting.needsPatch;
  const failedTargets = targets.filter((own) => own.outcome === "failed" && !onlyWaits(own)).map(({ target }) =>
    target?.label
  );
  return targets.map((own): TargetResult => {
    const { outcome, isRebuilt, tests } = own;
    if (job.outcome === "passed" || onlyWaits(own)) return { ...own, error: waitingNote(own) };
    if (outcome === "repaired" || (outcome === "held" && isRebuilt)) return own;
    if (outcome === "published" && job.outcome === "blocked") return own;
    if (outcome !== "failed" && isRebuilt && failedTargets.length > 0) {
      return { ...own, outcome: "blocked", error: `${failedTargets.join(" and ")} failed` };
    }
    return { ...own, outcome: job.outcome, error: gateFailure(tests) ?? job.error };
  });
}

/** What a run has left wrong with a target, although it has not failed over it. */
export function warningsOf({ outcome, assessment, reasons, tests, built, warnings = [] }: TargetResult): string[] {
  const remaining = reasons.filter(({ kind, repairable }) => kind !== "held" && !repairable);
  const ofGates = tests.flatMap(({ gates }) => gates.flatMap((gate) => gate.warnings ?? []));
  const keptOut = remaining.length > 0 ? summariseReasons(remaining) : built && "its new build";
  return [
    ...warnings,
    ...outcome === "published" ? ofGates : [],
    ...outcome === "held" && keptOut ? [`it is held after a rollback, which keeps this out: ${keptOut}`] : [],
    ...outcome === "unchanged" && remaining.length > 0
      ? [`a rebuild has not fixed this: ${summariseReasons(remaining)}`]
      : [],
    ...(assessment?.unwatched ?? []).filter(({ needsAttention }) => needsAttention).map(({ message }) =>
      `nothing repairs ${message}`
    ),
  ];
}
