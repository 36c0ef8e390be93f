import { loadAdvisories } from "../audit/database.ts";
import type { Skips } from "../ci/skips.ts";
import { Memo } from "../core/cache.ts";
import { allFinished, Semaphore } from "../core/concurrency.ts";
import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { counted } from "../core/text.ts";
import { assess, type Thoroughness } from "../freshness/assess.ts";
import type { Assessment, FreshnessCheck, Observation } from "../freshness/assessment.ts";
import { WebSources } from "../freshness/web_sources.ts";
import { keyOf } from "../plan/graph.ts";
import { type Plan, type PlannedTarget } from "../plan/plan.ts";
import { mirrorName } from "../release/destinations.ts";
import type { RegistryState } from "../release/gaps.ts";
import { gitHubApiToken } from "../registry/credentials.ts";
import type { Registries } from "../registry/registries.ts";
import { summariseReasons } from "../report/outdated.ts";
import { choose, type Decisions, whyOf } from "./choose.ts";
import { warnOfHold } from "../release/holds.ts";
import { type Fleet, within } from "./projects.ts";
import type { PublishSettings } from "../release/publishing.ts";
import { stateOfVariant } from "../release/repair.ts";
import { repairSkips } from "./run.ts";

const TARGETS_AT_ONCE = 24;

/** How to assess, and what a complete release has. */
export interface AssessOptions extends Thoroughness, Pick<PublishSettings, "signer" | "attach"> {
  readonly registries: Registries;
}

/** A target answers for its own image. What only needs repair, it also reports of its list and of unselected architectures. */
function observationsOf(
  { gaps, mirrorFailure, unlistable }: RegistryState,
  { plan, target }: PlannedTarget,
): Observation[] {
  const selected = plan.targets.map(({ arch }) => arch);
  const own = gaps.filter(({ artifact: { arch }, needs }) =>
    arch ? arch === target.arch || (!needs && !selected.includes(arch)) : needs !== "trust"
  );
  // A rebuild would sign the Linux image along with its list, although nothing here has tested it.
  const lacksLinux = gaps.some(({ artifact: { linux }, needs }) => linux?.length && needs === "trust") &&
    !gaps.some(({ artifact: { arch }, needs }) => arch && needs === "trust");
  return [
    ...lacksLinux
      ? [{ message: "its manifest list, since this key has not signed a Linux image", is: "unwatched" as const }]
      : [],
    ...own.map(({ message, isAlias, isOnMirror, needs, tag }): Observation => ({
      kind: isAlias ? "unpublished" : "incomplete",
      message,
      ...!needs && { repairable: true, tag: isOnMirror ? undefined : tag },
    })),
    ...mirrorFailure ? [{ message: reasonOf(mirrorFailure), is: "unchecked" as const }] : [],
    ...unlistable.map((name): Observation => ({
      message: `the attachments on ${name}, which cannot list them`,
      is: "unwatched",
    })),
  ];
}

function releaseCheck(options: AssessOptions): FreshnessCheck {
  const states = new Memo<Promise<RegistryState>>();
  const skips = new Memo<Promise<Skips>>();
  return async ({ plan, target, registries }) => {
    const { project, repository } = plan;
    const { variant } = target;
    const found = await states.get(`${repository}:${variant.tag}`, async () => {
      const maySkip = options.attach || project.publish.attach || mirrorName(plan);
      const run = { plan, registries, skips: maySkip ? await skips.get(repository, () => repairSkips(project)) : {} };
      return await stateOfVariant(run, { ...options, variant });
    });
    return observationsOf(found, { plan, target });
  };
}

/** Assesses every selected target, side by side. Each catalogue, parent and address is fetched once. */
export async function assessFleet({ members }: Fleet, options: AssessOptions): Promise<Assessment[]> {
  const { registries, registries: { session } } = options;
  // A key that cannot be opened must not make every image unknown.
  await options.signer?.sigstoreKey;
  const token = gitHubApiToken(members.map(({ plan }) => plan.registry));
  const web = new WebSources(session, () => loadAdvisories({ signal: session.signal, hurry: true }), token);
  const checkRelease = releaseCheck(options);
  const slots = new Semaphore(TARGETS_AT_ONCE);
  return await allFinished(
    members.flatMap(({ plan }) =>
      plan.targets.map((target) =>
        slots.run(() => assess({ plan, target, registries, web }, { ...options, checkRelease }))
      )
    ),
  );
}

/** Chooses what `--if-outdated` does, and says why. In a fleet, the final table says most of that. */
export async function chooseOutdated(
  fleet: Fleet,
  options: AssessOptions,
): Promise<{ decisions: Decisions; assessments: Assessment[] }> {
  const assessments = await assessFleet(fleet, { ...options, isQuick: true });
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
      within(member, () => log.warn(`${label} is kept, because it may be outdated: ${summariseReasons(reasons)}`));
    } else if (member.isAlone) log.info(`${label} is ${why ? `outdated: ${why}` : status}`);
  }
  return { decisions, assessments };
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
