import { type Decisions, whyOf } from "../pipeline/decision.ts";
import { keyOf } from "../plan/graph.ts";
import { narrowed, type Plan } from "../plan/plan.ts";
import type { Variant } from "../project/variants.ts";
import { ASKED_FOR } from "../release/attest/document_writer.ts";
import { decisionsFor, partFor } from "./choose.ts";
import { leftAlone, type TargetResult } from "../pipeline/outcome.ts";
import type { Member } from "./projects.ts";

/** A project or one of its variants, with the targets that this run builds, and the reasons for that. */
export interface Job extends Member {
  readonly title: string;
  readonly reasons: readonly string[];
  /** The variants whose releases are to be repaired. */
  readonly incomplete: readonly Variant[];
  /** How its targets stand before any stage. */
  readonly targets: readonly TargetResult[];
}

function startOf(plan: Plan, decisions: Decisions | undefined): TargetResult[] {
  if (plan.targets.length === 0) {
    return [{ outcome: "passed", isRebuilt: true, reasons: decisions?.get(plan.repository)?.reasons ?? [], tests: [] }];
  }
  return plan.targets.flatMap((target) => {
    const { action, reasons = [], assessment } = decisions?.get(keyOf({ plan, target })) ?? {};
    if (decisions && action !== "rebuild") return action ? [leftAlone(target, assessment)] : [];
    return [{ target, outcome: "blocked", isRebuilt: true, reasons, assessment, tests: [] }];
  });
}

/** The jobs of a project: none if it is current, and under `--keep-going` one for each variant. */
export function jobsOf(
  { plan: whole, ...folder }: Member,
  { decisions, keepGoing }: { decisions?: Decisions; keepGoing: boolean },
): Job[] {
  const isSplit = keepGoing && whole.variants.length > 1;
  const parts = isSplit ? Map.groupBy(whole.targets, ({ variant }) => variant).values().toArray() : [whole.targets];
  return parts.map((targets): Job => {
    const plan = narrowed(whole, targets);
    return {
      ...folder,
      title: isSplit ? `${folder.name}:${plan.variants[0]!.tag}` : folder.name,
      plan: decisions ? partFor(plan, { decisions, action: "rebuild" }) : plan,
      incomplete: decisions ? partFor(plan, { decisions, action: "repair" }).variants : [],
      reasons: decisions ? decisionsFor(plan, decisions).map(whyOf) : [ASKED_FOR],
      targets: startOf(plan, decisions),
    };
  }).filter(({ reasons }) => reasons.length > 0);
}
