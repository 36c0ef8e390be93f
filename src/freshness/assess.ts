import { parseArch } from "../core/arch.ts";
import { asFailure, Failure, ignoreFailure, reasonOf } from "../core/errors.ts";
import { type RegistryTarget, targetContents } from "../inventory/targets.ts";
import { vulnerabilitiesIn, type Vulnerability } from "../inventory/vulnerabilities.ts";
import { isSameRelease } from "../pkg/app_version.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import { labelOf } from "../core/labels.ts";
import { forArch } from "../plan/plan.ts";
import { type Containerfile, readContainerfile } from "../project/containerfile.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import { describeHold, type Hold, holdOnCheckout } from "../release/history/withdrawals.ts";
import { ownSnapshot } from "../release/published.ts";
import type { PublishSettings } from "../release/publish/publishing.ts";
import { standingImage } from "../release/publish/releases.ts";
import { checkAge, createdAt, nameFetches } from "./age.ts";
import { allParts, type Assessment, type CheckInput, type Observation, type Reason } from "./assessment.ts";
import { checkBase } from "./base.ts";
import { checkPackages } from "./packages.ts";
import { checkRelease } from "./release.ts";
import { checkSource } from "./source.ts";
import { checkUpstream, installsAppAsPackage, latestUpstream } from "./upstream.ts";

/** How thorough an assessment is, and what a complete release has. */
export interface AssessOptions extends Pick<PublishSettings, "signer" | "attach"> {
  /** Leave out the packages, for which the image may have to be fetched, once it is sure to be rebuilt. */
  readonly isQuick?: boolean;
  readonly withVulnerabilities?: boolean;
}

/** An observation, with the kind of the check that has made it. */
type Observed = Observation & Reason;

type Given = RegistryTarget & Pick<CheckInput, "web">;

async function vulnerabilitiesOf(input: CheckInput): Promise<Vulnerability[] | undefined> {
  const contents = await targetContents(input.published, input);
  const advisories = contents.freebsd.length > 0 && await input.web.advisories();
  return advisories ? vulnerabilitiesIn(contents, advisories) : undefined;
}

/** An image is current only if every check that applies was made, and found nothing. */
function conclude(
  observations: readonly Observed[],
): Pick<Assessment, "status" | "reasons" | "unchecked" | "unwatched"> {
  const only = (wanted: Observed["is"]): Reason[] =>
    observations.flatMap(({ is, ...reason }) => is === wanted ? [reason] : []);
  const [reasons, unchecked, unwatched] = [only(undefined), only("unchecked"), only("unwatched")];
  if (reasons.length > 0) return { status: "outdated", reasons, unchecked, unwatched };
  return { status: unchecked.length > 0 ? "unknown" : "current", reasons: unchecked, unchecked, unwatched };
}

function inputFor(given: Given, published: PublishedImage): CheckInput {
  const { name, dir } = given.plan.project;
  // A withdrawn image may be another architecture's, if this one never got the bad release.
  const target = forArch(given, published.arch);
  const record = buildRecordOf(name, published);
  const host = { os: published.config.os, arch: parseArch(record?.builtOn ?? "") ?? target.arch };
  let read: Containerfile | undefined;
  const parsed = (): Containerfile =>
    read ??= readContainerfile(dir, { ...target, upstreamVersion: record?.upstream }, host);
  return { ...given, target, published, record, parsed };
}

/** A target's good image, its hold, and the image that was withdrawn if that still exists. */
async function findPublished(
  { plan, target, registries }: RegistryTarget,
): Promise<{ published?: PublishedImage; hold?: Hold; withdrawn?: PublishedImage }> {
  const snapshot = ownSnapshot({ plan, registries });
  const published = await standingImage({ plan, variant: target.variant, snapshot }, target.arch);
  const hold = await holdOnCheckout({ plan, target, snapshot }, published);
  return { published, hold, withdrawn: hold && (await snapshot.content(hold.withdrawn[0].digest))?.images[0] };
}

/** Whether a build is known to give an image's version again, whatever else has changed. */
async function keepsVersion(input: CheckInput, observations: readonly Observed[]): Promise<boolean> {
  const { target: { variant }, published: { labels, version = "" } } = input;
  if (variant.auto_version === false) return true;
  const name = variant.pkg_name ?? labelOf(labels, "pkgName");
  if (installsAppAsPackage(input)) {
    return !observations.some(({ kind, message, is }) =>
      kind === "packages" && (is || !name || message.startsWith(`${name} `))
    );
  }
  const latest = await latestUpstream(input);
  return typeof latest === "string" && isSameRelease(latest, version);
}

/** A held image stays so until its source or its app has moved on. */
function concludeHeld(hold: Hold, observations: readonly Observed[]): ReturnType<typeof conclude> {
  const found = conclude(observations);
  const others = found.status === "outdated" ? found.reasons : [];
  if (others.some(({ kind }) => kind === "source" || kind === "upstream")) return found;
  return { ...found, status: "held", reasons: [{ kind: "held", message: describeHold(hold) }, ...others] };
}

/** Finds out whether a target needs a rebuild or a repair. */
export async function assess(given: Given, options: AssessOptions): Promise<Assessment> {
  const { plan, target } = given;
  const { isQuick, withVulnerabilities } = options;
  const found = await findPublished(given).catch(asFailure);
  if (found instanceof Failure) {
    return { plan, target, ...conclude([{ kind: "unpublished", message: reasonOf(found), is: "unchecked" }]) };
  }
  const { published, hold, withdrawn } = found;
  const compared = withdrawn ?? published;
  if (!compared) {
    return { plan, target, ...conclude([{ kind: "unpublished", message: `the tag is missing for ${target.arch}` }]) };
  }
  const input = inputFor(given, compared);
  const observations: Observed[] = [];
  // Each gives nothing if it does not apply or finds nothing, and throws if it cannot be made at all.
  const checks: [Reason["kind"], (input: CheckInput) => Observation[] | Promise<Observation[]>][] = [
    ["incomplete", () => checkRelease(given, options)],
    ["source", checkSource],
    ["base", checkBase],
    ["upstream", checkUpstream],
    ["fetched", nameFetches],
    ["packages", checkPackages],
    // A withdrawn image only grows older, and its rebuild would be held again each day.
    ["age", () => checkAge(input, hold ? [] : conclude(observations).unwatched)],
  ];
  for (const [kind, check] of hold && !withdrawn ? checks.slice(0, 1) : checks) {
    // If a new version fails, only another reason leads to a patch.
    const isSettled = observations.some(({ is, repairable, version }) => !is && !repairable && !version);
    if (kind === "packages" && isQuick && !hold && isSettled) continue;
    const seen = await allParts([Promise.try(check, input)]);
    observations.push(...seen.map((observation) => ({ kind, ...observation })));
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
    wouldBeWithdrawn: withdrawn && await keepsVersion(input, observations).catch(ignoreFailure),
    version: published?.version,
    created: published && createdAt(published),
    vulnerabilities: isAudited && published
      ? await vulnerabilitiesOf({ ...input, target, published }).catch(ignoreFailure)
      : undefined,
  };
}
