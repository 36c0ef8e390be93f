import { allFinished, Semaphore } from "../core/concurrency.ts";
import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import { log, within } from "../core/log.ts";
import { counted } from "../core/text.ts";
import { assess, type AssessOptions } from "../freshness/assess.ts";
import type { Assessment } from "../freshness/assessment.ts";
import { webFor } from "../freshness/web_sources.ts";
import { keyOf } from "../plan/graph.ts";
import type { Plan, Target } from "../plan/plan.ts";
import type { Registries } from "../registry/registries.ts";
import { warnOfHold } from "../release/history/withdrawals.ts";
import { whyOf } from "../report/outcome.ts";
import { summariseReasons } from "../report/outdated.ts";
import { choose, type Decisions } from "./choose.ts";
import type { Fleet } from "./projects.ts";

const TARGETS_AT_ONCE = 24;

/** How to assess a fleet. */
export type FleetAssessOptions = AssessOptions & { readonly registries: Registries };

/** What `--if-outdated` has found, and what it does about that. */
export interface Choice {
  readonly assessments: ReadonlyMap<Target, Assessment>;
  readonly decisions: Decisions;
  assessAgain(assessment: Assessment): Promise<Assessment>;
}

/** Assesses every selected target, side by side. Each catalogue, parent and address is fetched once. */
export async function assessFleet(
  fleet: Fleet,
  options: FleetAssessOptions,
  web = webFor(fleet.members.map(({ plan }) => plan), options.registries),
): Promise<Assessment[]> {
  const { registries } = options;
  // A key that cannot be opened must not make every image unknown.
  if (fleet.members.some(({ plan }) => !plan.project.publish.public_key)) await options.signer?.sigstoreKey;
  const slots = new Semaphore(TARGETS_AT_ONCE);
  return await allFinished(
    fleet.members.flatMap(({ plan }) =>
      plan.targets.map((target) => slots.run(() => assess({ plan, target, registries, web }, options)))
    ),
  );
}

/** Chooses what `--if-outdated` does, and says why. In a fleet, the final table says most of that. */
export async function chooseOutdated(fleet: Fleet, options: FleetAssessOptions): Promise<Choice> {
  const web = webFor(fleet.members.map(({ plan }) => plan), options.registries);
  const assessments = await assessFleet(fleet, { ...options, isQuick: true }, web);
  const decisions = choose(assessments, fleet.graph);
  const members = new Map(fleet.members.map((member) => [member.plan, member]));
  for (const assessment of assessments) {
    const { plan, target: { label }, status, reasons } = assessment;
    const member = members.get(plan)!;
    const decision = decisions.get(keyOf(assessment));
    const why = decision && whyOf(decision);
    // One that is rebuilt gets this warning once its new image is known.
    if (status === "held" && decision?.action !== "rebuild") within(member, () => warnOfHold(label, assessment.hold!));
    else if (status === "unknown") {
      const doing = decision?.action === "repair" ? "repairing" : "rebuilding";
      const warning = `${doing} ${label}: could not check whether it is current: ${summariseReasons(reasons)}`;
      within(member, () => log.warn(warning));
    } else if (member.isAlone) log.info(`${label} is ${why ? `outdated: ${why}` : status}`);
  }
  return {
    assessments: new Map(assessments.map((assessment) => [assessment.target, assessment])),
    decisions,
    assessAgain: ({ plan, target }) => assess({ plan, target, web, registries: options.registries.anew() }, options),
  };
}

/** Reads something more of each project's repository. What fails here only warns, and has no part in any image's state. */
export async function alsoOfEach<T>(
  { members }: Fleet,
  { what, read }: { what: string; read(plan: Plan): Promise<readonly T[]> },
): Promise<T[]> {
  const slots = new Semaphore(TARGETS_AT_ONCE);
  const each = await allFinished(
    members.filter(({ plan }) => plan.registry.known && plan.targets.length > 0).map((member) =>
      slots.run(() => read(member.plan)).catch((error: unknown) => {
        within(member, () => log.warn(`${what} cannot be read: ${reasonOf(asFailure(error))}`));
        return [];
      })
    ),
  );
  return each.flat();
}

/** Throws if a target's state is unknown, or with `check` if one is outdated. */
export function judgeAssessments(assessments: readonly Assessment[], { check }: { check: boolean }): void {
  const problems = (check ? ["unknown", "outdated"] : ["unknown"]).flatMap((wanted) => {
    const count = assessments.filter(({ status }) => status === wanted).length;
    return count > 0 ? [`${wanted}: ${count} of ${counted(assessments.length, "image")}`] : [];
  });
  if (problems.length > 0) throw new Failure(problems.join("; "));
}
