import { parseArch } from "../core/arch.ts";
import { asFailure, Failure, ignoreFailure, reasonOf } from "../core/errors.ts";
import { publishedImage, type RegistryTarget, targetContents } from "../inventory/targets.ts";
import { vulnerabilitiesIn, type Vulnerability } from "../inventory/vulnerabilities.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import { describeHold, holdOn, type ImageHold } from "../release/withdrawn.ts";
import { labelOf } from "../plan/labels.ts";
import { forArch, type Target } from "../plan/plan.ts";
import { readRecipe, type Recipe } from "../project/containerfile.ts";
import { readHold } from "../release/records.ts";
import type { PublishedImage, Snapshot } from "../registry/snapshot.ts";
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
import { checkSource, type SourceInput } from "./source.ts";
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

function inputFor({ plan, target: own, registries }: RegistryTarget, published: PublishedImage): SourceInput {
  // A withdrawn image may be another architecture's, if this one never got the bad release.
  const target = forArch({ plan, target: own }, parseArch(published.config.architecture)!);
  const record = buildRecordOf(plan.project.name, published);
  const host = { os: published.config.os, arch: parseArch(record?.builtOn ?? "") ?? target.arch };
  let recipe: Recipe | undefined;
  return {
    plan,
    target,
    registries,
    published,
    record,
    recipe: () => recipe ??= readRecipe(plan.project.dir, target, host),
  };
}

/** The hold on a target's published image, and the image that was withdrawn if that still exists. */
export async function findHold(
  snapshot: Snapshot,
  { target: { variant, arch }, published }: { target: Target; published?: PublishedImage },
): Promise<{ hold?: ImageHold; withdrawn?: PublishedImage }> {
  const hold = holdOn(await readHold(snapshot, variant.tag), { arch, digest: published?.manifest.digest });
  return { hold, withdrawn: hold?.withdrawn[0] && (await snapshot.content(hold.withdrawn[0].digest))?.images[0] };
}

/** Whether the checkout has another source than an image; undefined if that cannot be told. */
export async function hasNewSource(given: RegistryTarget, image: PublishedImage): Promise<boolean | undefined> {
  const found = await allParts([Promise.try(checkSource, inputFor(given, image))]);
  return found.some(({ is }) => !is) || (found.some(({ is }) => is === "unchecked") ? undefined : false);
}

/** A held image stays so until its source or its app has moved on. Only a build can tell what any other reason brings. */
function concludeHeld(hold: ImageHold, observations: readonly (Observation & Reason)[]): ReturnType<typeof conclude> {
  const found = conclude(observations);
  if (found.status === "outdated" && found.reasons.some(({ kind }) => kind === "source" || kind === "upstream")) {
    return found;
  }
  const others = found.status === "outdated" ? found.reasons : [];
  return { ...found, status: "held", reasons: [{ kind: "held", message: describeHold(hold) }, ...others] };
}

/** Finds out whether a target needs a rebuild or a repair. `checkRelease` looks at all that goes with its image. */
export async function assess(
  given: RegistryTarget & Pick<CheckInput, "web">,
  { checkRelease, isQuick, withVulnerabilities }: Thoroughness & { checkRelease: FreshnessCheck },
): Promise<Assessment> {
  const { plan, target, registries } = given;
  const published = plan.registry.known
    ? await publishedImage(given).catch(asFailure)
    : new Failure("no registry is named; pass --registry, or set DBUILD_REGISTRY");
  if (!published || published instanceof Failure) {
    const message = published ? reasonOf(published) : `the tag is missing for ${target.arch}`;
    return { plan, target, ...conclude([{ kind: "unpublished", message, is: published && "unchecked" }]) };
  }
  // The check of the release reads the hold too, and reports it if that fails.
  const { hold, withdrawn } =
    await findHold(registries.snapshot(plan.repository, plan.registry), { target, published }).catch(ignoreFailure) ??
      {};
  const input = { ...given, ...inputFor(given, withdrawn ?? published) };
  const checks: [Reason["kind"], FreshnessCheck][] = [
    ["incomplete", (own) => checkRelease({ ...own, target })],
    ["source", checkSource],
    ["base", checkBase],
    ["upstream", checkUpstream],
    ["age", checkAge],
    ["fetched", nameFetches],
    ["packages", checkPackages],
  ];
  const observations: (Observation & Reason)[] = [];
  for (const [kind, check] of hold && !withdrawn ? checks.slice(0, 1) : checks) {
    if (kind === "packages" && isQuick && observations.some(({ is, repairable }) => !is && !repairable)) continue;
    observations.push(
      ...(await allParts([Promise.try(check, input)])).map((observation) => ({ kind, ...observation })),
    );
  }
  if (hold && !withdrawn) {
    observations.push({ kind: "source", message: "the withdrawn image is gone", is: "unchecked" });
  }
  const isAudited = withVulnerabilities || (hold && !isQuick);
  return {
    plan,
    target,
    ...hold ? concludeHeld(hold, observations) : conclude(observations),
    published,
    hold,
    version: labelOf(published.labels, "version"),
    created: createdAt(published),
    vulnerabilities: isAudited
      ? await vulnerabilitiesOf({ ...input, target, published }).catch(ignoreFailure)
      : undefined,
  };
}
