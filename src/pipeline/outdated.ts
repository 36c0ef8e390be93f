import { loadAdvisories } from "../audit/database.ts";
import { allFinished, Slots } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { counted } from "../core/text.ts";
import { assess, type Thoroughness } from "../freshness/assess.ts";
import type { Assessment } from "../freshness/assessment.ts";
import { WebSources } from "../freshness/web_sources.ts";
import { keyOf } from "../plan/graph.ts";
import type { Registries } from "../registry/registries.ts";
import { summariseReasons } from "../report/outdated.ts";
import { type Choice, choose } from "./choose.ts";
import { type Fleet, recipeOf, within } from "./projects.ts";

const TARGETS_AT_ONCE = 24;

/** Assesses every selected target, side by side. Each catalogue, parent and address is fetched once. */
export function assessFleet(
  { members }: Fleet,
  { registries, ...thoroughness }: { registries: Registries } & Thoroughness,
): Promise<Assessment[]> {
  const { session } = registries;
  const web = new WebSources(session, () => loadAdvisories({ signal: session.signal, hurry: true }));
  const slots = new Slots(TARGETS_AT_ONCE);
  return allFinished(members.flatMap(({ plan }) =>
    plan.targets.map((target) => {
      const input = { plan, target, registries, web, recipe: () => recipeOf({ plan, target }) };
      return slots.run(() => assess(input, thoroughness));
    })
  ));
}

/** Chooses what `--if-outdated` keeps, and says why. In a fleet, the final table says most of that. */
export async function chooseOutdated(fleet: Fleet, registries: Registries): Promise<Choice> {
  const assessments = await assessFleet(fleet, { registries, isQuick: true });
  const choice = choose(assessments, fleet.graph);
  const members = new Map(fleet.members.map((member) => [member.plan, member]));
  for (const assessment of assessments) {
    const { plan, target: { label }, status, reasons } = assessment;
    const member = members.get(plan)!;
    const why = choice.get(keyOf(assessment));
    if (status === "unknown") {
      within(member, () => log.warn(`${label} is kept, because it may be outdated: ${summariseReasons(reasons)}`));
    } else if (member.isAlone) log.info(`${label} is ${why ? `outdated: ${why}` : status}`);
  }
  return choice;
}

/** Throws if a target's state is unknown, or with `check` if one is outdated. */
export function judgeAssessments(assessments: readonly Assessment[], { check }: { check: boolean }): void {
  const problems = (check ? ["unknown", "outdated"] : ["unknown"]).flatMap((wanted) => {
    const count = assessments.filter(({ status }) => status === wanted).length;
    return count > 0 ? [`${wanted}: ${count} of ${counted(assessments.length, "image")}`] : [];
  });
  if (problems.length > 0) throw new Failure(problems.join("; "));
}
