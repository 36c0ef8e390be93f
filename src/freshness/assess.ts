import { parseArch } from "../core/arch.ts";
import { asFailure, Failure, ignoreFailure, reasonOf } from "../core/errors.ts";
import { publishedImage, targetContents } from "../inventory/targets.ts";
import { vulnerabilitiesIn, type Vulnerability } from "../inventory/vulnerabilities.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import { labelOf } from "../plan/labels.ts";
import { readRecipe, type Recipe } from "../project/containerfile.ts";
import { checkAge, createdAt, nameFetches } from "./age.ts";
import {
  allParts,
  type Assessment,
  type CheckInput,
  type FreshnessCheck,
  type Observation,
  type Reason,
} from "./assessment.ts";
import { checkBase } from "./base.ts";
import { checkPackages } from "./packages.ts";
import { checkSource } from "./source.ts";
import { checkUpstream } from "./upstream.ts";

/** How thorough an assessment is. */
export interface Thoroughness {
  /** Leave out the packages, for which the image may have to be fetched, once it is sure to be rebuilt. */
  readonly isQuick?: boolean;
  readonly withVulnerabilities?: boolean;
}

async function vulnerabilitiesOf(input: CheckInput): Promise<Vulnerability[] | undefined> {
  const contents = await targetContents(input.published, input);
  const advisories = contents.freebsd.length > 0 && await input.web.advisories();
  return advisories ? vulnerabilitiesIn(contents, advisories) : undefined;
}

/** An image is current only if every check that applies was made, and found nothing. */
function conclude(
  observations: readonly (Observation & Reason)[],
): Pick<Assessment, "status" | "reasons" | "unchecked" | "unwatched"> {
  const only = (wanted: Observation["is"]): Reason[] =>
    observations.flatMap(({ is, ...reason }) => is === wanted ? [reason] : []);
  const [reasons, unchecked, unwatched] = [only(undefined), only("unchecked"), only("unwatched")];
  if (reasons.length > 0) return { status: "outdated", reasons, unchecked, unwatched };
  return { status: unchecked.length > 0 ? "unknown" : "current", reasons: unchecked, unchecked, unwatched };
}

/** Finds out whether a target needs a rebuild or a repair. `checkRelease` looks at all that goes with its image. */
export async function assess(
  given: Omit<CheckInput, "published" | "record" | "recipe">,
  { checkRelease, isQuick, withVulnerabilities }: Thoroughness & { checkRelease: FreshnessCheck },
): Promise<Assessment> {
  const { plan, target } = given;
  const published = plan.registry.known
    ? await publishedImage(given).catch(asFailure)
    : new Failure("no registry is named; pass --registry, or set DBUILD_REGISTRY");
  if (!published || published instanceof Failure) {
    const message = published ? reasonOf(published) : `the tag is missing for ${target.arch}`;
    return { plan, target, ...conclude([{ kind: "unpublished", message, is: published && "unchecked" }]) };
  }
  const record = buildRecordOf(plan.project.name, published);
  const host = { os: published.config.os, arch: parseArch(record?.builtOn ?? "") ?? target.arch };
  let recipe: Recipe | undefined;
  const input = {
    ...given,
    published,
    record,
    recipe: (): Recipe => recipe ??= readRecipe(plan.project.dir, target, host),
  };
  const checks: [Reason["kind"], FreshnessCheck][] = [
    ["incomplete", checkRelease],
    ["source", checkSource],
    ["base", checkBase],
    ["upstream", checkUpstream],
    ["age", checkAge],
    ["fetched", nameFetches],
    ["packages", checkPackages],
  ];
  const observations: (Observation & Reason)[] = [];
  for (const [kind, check] of checks) {
    if (kind === "packages" && isQuick && observations.some(({ is, repairable }) => !is && !repairable)) continue;
    observations.push(
      ...(await allParts([Promise.try(check, input)])).map((observation) => ({ kind, ...observation })),
    );
  }
  return {
    plan,
    target,
    ...conclude(observations),
    published,
    version: labelOf(published.labels, "version"),
    created: createdAt(published),
    vulnerabilities: withVulnerabilities ? await vulnerabilitiesOf(input).catch(ignoreFailure) : undefined,
  };
}
