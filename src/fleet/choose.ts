import type { Assessment, Reason } from "../freshness/assessment.ts";
import { type Edge, type Graph, inOrder, keyOf, parentNodes } from "../plan/graph.ts";
import { narrowed, type Plan } from "../plan/plan.ts";
import { releaseTags } from "../plan/tags.ts";
import { remoteName } from "../project/names.ts";

/** What to do for a target, or for a stack without images. For a stack, a rebuild is a test. */
export interface Decision {
  readonly action: "rebuild" | "repair";
  readonly reasons: readonly Reason[];
  /** Unset for a stack. */
  readonly assessment?: Assessment;
}

/** The decisions by the target's key, or by the stack's repository. What needs nothing has none. */
export type Decisions = ReadonlyMap<string, Decision>;

/** What cannot be checked is rebuilt, except that a release which cannot be read is no reason to replace its image. */
function decide(assessment: Assessment): Decision | undefined {
  const { status, unchecked } = assessment;
  const reasons = status === "held"
    ? [...assessment.reasons.filter(({ kind }) => kind !== "held"), ...unchecked]
    : assessment.reasons;
  if (status === "current" || reasons.length === 0) return undefined;
  const isSound = [...reasons, ...unchecked].every((reason) =>
    reason.repairable || (reason.kind === "incomplete" && unchecked.includes(reason))
  );
  if (status !== "held" || !assessment.wouldBeWithdrawn) {
    return { action: isSound ? "repair" : "rebuild", reasons, assessment };
  }
  const repairable = reasons.filter(({ repairable }) => repairable);
  return repairable.length > 0 ? { action: "repair", reasons: repairable, assessment } : undefined;
}

/** Chooses the targets that are not current, and all that are built from them or tested with them. */
export function choose(assessments: readonly Assessment[], graph: Graph): Decisions {
  const byKey = new Map(assessments.map((assessment) => [keyOf(assessment), assessment]));
  const chosen = new Map<string, Decision>();
  for (const [key, assessment] of byKey) {
    const decision = decide(assessment);
    if (decision) chosen.set(key, decision);
  }
  const isRepaired = ({ node, reference }: Edge): boolean =>
    !!node &&
    !!chosen.get(keyOf(node))?.assessment?.reasons.some(({ tag }) => tag && tag === remoteName(reference)?.at);
  const isRenewed = (edge: Edge): boolean => {
    const { node, versionTag } = edge;
    const { action, assessment } = (node && chosen.get(keyOf(node))) ?? {};
    if (!node || !assessment) return false;
    if (action === "repair") return isRepaired(edge);
    // A rebuild leaves the tags of older versions where they are.
    return !versionTag || !assessment.version ||
      releaseTags(node.target.variant, assessment.version).includes(versionTag);
  };
  const follow = (key: string, edges: readonly Edge[]): void => {
    const { status, wouldBeWithdrawn } = byKey.get(key) ?? {};
    const own = chosen.get(key);
    // A new version may fail, and the parent's patch must then go out all the same.
    const kept = own?.reasons.some(({ version }) => version) ? own.reasons : [];
    const isSettled = (own?.action === "rebuild" && kept.length === 0) || (status === "held" && wouldBeWithdrawn);
    const edge = isSettled ? undefined : edges.find(isRenewed);
    if (!edge) return;
    const parent = chosen.get(keyOf(edge.node!))!;
    const message = `${edge.image} is ${parent.action === "repair" ? "repaired" : "rebuilt"}`;
    const isExpected = (status === "current" || kept.length > 0) && !edges.some(isRepaired);
    const reason = { kind: edge.isForTest ? "stack" : "base", message, isExpected } as const;
    chosen.set(key, { action: "rebuild", reasons: [...kept, reason], assessment: byKey.get(key) });
  };
  for (const node of inOrder([...graph.nodes.values()], parentNodes).flat()) {
    if (byKey.has(keyOf(node))) follow(keyOf(node), node.parents);
  }
  for (const [repository, edges] of graph.stacks) follow(repository, edges);
  return chosen;
}

/** The decisions about a project. It has none if all of it is current. */
export function decisionsFor(plan: Plan, decisions: Decisions): Decision[] {
  const keys = [plan.repository, ...plan.targets.map((target) => keyOf({ plan, target }))];
  return keys.flatMap((key) => decisions.get(key) ?? []);
}

/** A plan with only the targets that need an action. One that is rebuilt may need a repair too, in case its build fails. */
export function partFor(plan: Plan, { decisions, action }: { decisions: Decisions; action: Decision["action"] }): Plan {
  const targets = plan.targets.filter((target) => {
    const decision = decisions.get(keyOf({ plan, target }));
    return decision?.action === action ||
      (action === "repair" && decision?.assessment?.reasons.some(({ repairable }) => repairable));
  });
  return { ...narrowed(plan, targets), isPartial: true };
}
