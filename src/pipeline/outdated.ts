import { loadAdvisories } from "../audit/database.ts";
import { allFinished, Slots } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { counted } from "../core/text.ts";
import { assess, type Thoroughness } from "../freshness/assess.ts";
import { WebSources } from "../freshness/web_sources.ts";
import type { Assessment } from "../freshness/assessment.ts";
import { narrowed, type Plan } from "../plan/plan.ts";
import type { RegistryReach } from "../registry/client.ts";
import { summariseReasons } from "../report/outdated.ts";
import { Views } from "./outlook.ts";

const TARGETS_AT_ONCE = 24;

/** Assesses every target of some plans, side by side. Each catalogue, parent and address is fetched once. */
export function assessPlans(
  plans: readonly Plan[],
  { session, privilege, ...thoroughness }: Omit<RegistryReach, "own"> & Thoroughness,
): Promise<Assessment[]> {
  const web = new WebSources(session, () => loadAdvisories({ signal: session.signal, hurry: true }));
  const views = new Views({ session, privilege });
  const slots = new Slots(TARGETS_AT_ONCE);
  return allFinished(
    plans.flatMap((plan) =>
      plan.targets.map((target) => slots.run(() => assess(target, { ...views.of(plan), ...thoroughness, web })))
    ),
  );
}

/** Says why a target is built or left out. */
function logAssessment({ target, status, reasons }: Assessment): void {
  if (status === "unknown") {
    log.warn(`${target.label} is kept, because it may be outdated: ${summariseReasons(reasons)}`);
  } else log.info(`${target.label} is ${status}${reasons.length > 0 ? `: ${summariseReasons(reasons)}` : ""}`);
}

/** The plan without the targets that are current. */
export async function withoutCurrent(plan: Plan, reach: Omit<RegistryReach, "own">): Promise<Plan> {
  const assessments = await assessPlans([plan], { ...reach, isQuick: true });
  assessments.forEach(logAssessment);
  const targets = assessments.filter(({ status }) => status !== "current").map(({ target }) => target);
  return { ...narrowed(plan, targets), isPartial: true };
}

/** Throws if a target's state is unknown, or with `check` if one is outdated. */
export function judgeAssessments(assessments: readonly Assessment[], { check }: { check: boolean }): void {
  const problems = (check ? ["unknown", "outdated"] : ["unknown"]).flatMap((wanted) => {
    const count = assessments.filter(({ status }) => status === wanted).length;
    return count > 0 ? [`${wanted}: ${count} of ${counted(assessments.length, "image")}`] : [];
  });
  if (problems.length > 0) throw new Failure(problems.join("; "));
}
