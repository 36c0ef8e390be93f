import { type GraphNode, inOrder, keyOf, parentNodes } from "../../plan/graph.ts";
import { narrowed } from "../../plan/plan.ts";
import type { RegistryReach } from "../../registry/client.ts";
import { summariseReasons } from "../../report/outdated.ts";
import { assessPlans } from "../outdated.ts";
import type { Member } from "./members.ts";

/** Why each target is to be built, by its key. Those that are current have no entry. */
export type Choice = ReadonlyMap<string, string>;

/** Chooses the targets that are outdated or unknown, and all that are built from them. */
export async function chooseOutdated(
  members: readonly Member[],
  { graph, reach }: { graph: readonly GraphNode[]; reach: Omit<RegistryReach, "own"> },
): Promise<Choice> {
  const assessments = await assessPlans(members.map(({ plan }) => plan), { ...reach, isQuick: true });
  const candidates = new Set(assessments.map(keyOf));
  const chosen = new Map(
    assessments.filter(({ status }) => status !== "current")
      .map((
        assessment,
      ) => [
        keyOf(assessment),
        (assessment.status === "unknown" ? "unknown: " : "") + summariseReasons(assessment.reasons),
      ]),
  );
  for (const node of inOrder(graph, parentNodes).flat()) {
    const rebuilt = parentNodes(node).find((parent) => chosen.has(keyOf(parent)));
    if (rebuilt && candidates.has(keyOf(node)) && !chosen.has(keyOf(node))) {
      chosen.set(keyOf(node), `base: ${rebuilt.image} is rebuilt`);
    }
  }
  return chosen;
}

/** A member with only its chosen targets. */
export function withChoice(member: Member, choice: Choice): Member {
  const { plan } = member;
  const targets = plan.targets.filter((target) => choice.has(keyOf({ plan, target })));
  return { ...member, plan: { ...narrowed(plan, targets), isPartial: true } };
}
