import type { Assessment } from "../freshness/assessment.ts";
import { type Edge, type Graph, inOrder, keyOf, parentNodes } from "../plan/graph.ts";
import { narrowed, type Plan } from "../plan/plan.ts";
import { releaseTags } from "../plan/tags.ts";
import { summariseReasons } from "../report/outdated.ts";

/** Why each target is to be built, by its key, and why a stack without images is to be tested, by its repository. */
export type Choice = ReadonlyMap<string, string>;

/** Chooses the targets that are outdated or unknown, and all that are built from them or tested with them. */
export function choose(assessments: readonly Assessment[], graph: Graph): Choice {
  const byKey = new Map(assessments.map((assessment) => [keyOf(assessment), assessment]));
  const chosen = new Map<string, string>();
  for (const [key, { status, reasons }] of byKey) {
    if (status !== "current") chosen.set(key, (status === "unknown" ? "unknown: " : "") + summariseReasons(reasons));
  }
  const isRenewed = ({ node, versionTag }: Edge): boolean => {
    if (!node || !chosen.has(keyOf(node))) return false;
    // A rebuild leaves the tags of older versions where they are.
    const version = byKey.get(keyOf(node))?.version;
    return !versionTag || !version || releaseTags(node.target.variant, version).includes(versionTag);
  };
  const follow = (key: string, edges: readonly Edge[]): void => {
    const edge = chosen.has(key) ? undefined : edges.find(isRenewed);
    if (edge) chosen.set(key, `${edge.isForTest ? "stack" : "base"}: ${edge.image} is rebuilt`);
  };
  for (const node of inOrder([...graph.nodes.values()], parentNodes).flat()) {
    if (byKey.has(keyOf(node))) follow(keyOf(node), node.parents);
  }
  for (const [repository, edges] of graph.stacks) follow(repository, edges);
  return chosen;
}

/** The reasons for which a project takes part in a run. It has none if all of it is current. */
export function reasonsFor(plan: Plan, choice: Choice): string[] {
  const keys = [plan.repository, ...plan.targets.map((target) => keyOf({ plan, target }))];
  return keys.flatMap((key) => choice.get(key) ?? []);
}

/** A plan with only its chosen targets. */
export function chosenPart(plan: Plan, choice: Choice): Plan {
  return { ...narrowed(plan, plan.targets.filter((target) => choice.has(keyOf({ plan, target })))), isPartial: true };
}
