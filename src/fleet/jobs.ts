import { Failures, problemsOf, reasonOf } from "../core/errors.ts";
import { Blocked } from "../pipeline/milestones.ts";
import { keyOf } from "../plan/graph.ts";
import { narrowed, type Plan } from "../plan/plan.ts";
import type { Variant } from "../project/variants.ts";
import { ASKED_FOR } from "../release/attest/document_writer.ts";
import { gateFailure, type TargetResult, waitingNote, whyOf } from "../report/outcome.ts";
import type { Choice } from "./assessing.ts";
import { type Decisions, decisionsFor, partFor } from "./choose.ts";
import type { Member } from "./projects.ts";

/** A project in a run, with the result of each selected target, or that of its stack. */
export interface MemberInRun extends Member {
  readonly targets: readonly TargetResult[];
}

/** The part of a project that needs work, or that of one variant. Its plan has only the targets to build. */
export interface Job extends MemberInRun {
  readonly title: string;
  /** Why it takes part. */
  readonly reasons: readonly string[];
  /** The variants whose releases are to be repaired. */
  readonly incomplete: readonly Variant[];
  /** What has kept it from passing, once it has ended. If that is `Blocked`, it has not failed itself. */
  failure?: unknown;
}

/** How a project's targets stand before any stage. Without a choice, all are built. */
export function startOf(plan: Plan, choice?: Choice): TargetResult[] {
  if (plan.targets.length === 0) {
    const reasons = choice ? choice.decisions.get(plan.repository)?.reasons : [];
    return reasons ? [{ outcome: "passed", isRebuilt: true, reasons, tests: [] }] : [];
  }
  return plan.targets.map((target): TargetResult => {
    const { action, reasons = [] } = choice?.decisions.get(keyOf({ plan, target })) ?? {};
    const assessment = choice?.assessments.get(target);
    const start = { target, assessment, tests: [] };
    if (!assessment || action === "rebuild") return { ...start, outcome: "blocked", isRebuilt: true, reasons };
    const outcome = assessment.status === "held" ? "held" : "current";
    return { ...start, outcome, isRebuilt: false, reasons: assessment.reasons };
  });
}

/** The jobs of a project: none if it is current, and under `--keep-going` one for each variant. */
export function jobsOf(
  { plan: whole, targets: results, ...folder }: MemberInRun,
  { decisions, keepGoing }: { decisions?: Decisions; keepGoing: boolean },
): Job[] {
  const isSplit = keepGoing && whole.variants.length > 1;
  const needWork = results.filter(({ target }) =>
    !target || !decisions || decisions.has(keyOf({ plan: whole, target }))
  );
  return [...Map.groupBy(needWork, ({ target }) => isSplit && target?.variant)].map(([variant, targets]) => {
    const plan = variant ? narrowed(whole, whole.targets.filter((target) => target.variant === variant)) : whole;
    return {
      ...folder,
      title: variant ? `${folder.name}:${variant.tag}` : folder.name,
      plan: decisions ? partFor(plan, { decisions, action: "rebuild" }) : plan,
      incomplete: decisions ? partFor(plan, { decisions, action: "repair" }).variants : [],
      reasons: decisions ? decisionsFor(plan, decisions).map(whyOf) : [ASKED_FOR],
      targets,
    };
  });
}

/** Whether a job has failed itself. */
export function hasFailedItself({ failure }: Job): boolean {
  return !!failure && !(failure instanceof Blocked);
}

/** The first problem of a job that has not passed. */
export function errorOf({ failure }: Job): string {
  return reasonOf(new Failures(problemsOf(failure).slice(0, 1)));
}

/** Gives a job's targets their final outcomes. A failure belongs to those that have failed themselves, or else to all. */
export function settleOutcomes(job: Job): void {
  const onlyWaits = ({ waiting }: TargetResult): boolean => !!waiting && !waiting.needsPatch;
  const culprits = job.targets.filter((own) => own.outcome === "failed" && !onlyWaits(own));
  const ending = (own: TargetResult): Partial<TargetResult> => {
    const { outcome, isRebuilt, tests } = own;
    if (!job.failure || onlyWaits(own)) return { error: waitingNote(own) };
    if (outcome === "repaired" || (outcome === "held" && isRebuilt)) return {};
    if (outcome === "published" && !hasFailedItself(job)) return {};
    if (outcome !== "failed" && isRebuilt && culprits.length > 0) {
      return { outcome: "blocked", error: `${culprits.map(({ target }) => target?.label).join(" and ")} failed` };
    }
    return { outcome: hasFailedItself(job) ? "failed" : "blocked", error: gateFailure(tests) ?? errorOf(job) };
  };
  for (const own of job.targets) Object.assign(own, ending(own));
}
