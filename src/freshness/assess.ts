import { Failure, ignoreFailure, reasonOf } from "../core/errors.ts";
import { publishedImage, targetContents } from "../inventory/targets.ts";
import { vulnerabilitiesIn, type Vulnerability } from "../inventory/vulnerabilities.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import { labelOf } from "../plan/labels.ts";
import { fixedTags } from "../plan/tags.ts";
import { checkBase } from "./base.ts";
import { checkPackages } from "./packages.ts";
import { checkSource } from "./source.ts";
import { anyOrAll, type Assessment, type CheckInput, type FreshnessCheck, type Reason } from "./assessment.ts";
import { checkUpstream } from "./upstream.ts";

/** An interrupted push can have moved a variant's own tag and not its aliases. */
const checkAliases: FreshnessCheck = (input) =>
  anyOrAll(
    fixedTags(input.target.variant).slice(1).map(async (alias) => {
      const held = await publishedImage(input, alias);
      const isSame = held?.manifest.config?.digest === input.published.manifest.config?.digest;
      return isSame ? [] : [{ message: `the alias ${alias} ${held ? "holds another image" : "is missing"}` }];
    }),
  );

/** `packages` is last, because it may have to fetch the image. */
const CHECKS: readonly (readonly [Reason["kind"], FreshnessCheck])[] = [
  ["unpublished", checkAliases],
  ["source", checkSource],
  ["base", checkBase],
  ["upstream", checkUpstream],
  ["packages", checkPackages],
];

/** How thorough an assessment is. */
export interface Thoroughness {
  /** Stop at the first reason. */
  readonly isQuick?: boolean;
  readonly withVulnerabilities?: boolean;
}

async function vulnerabilitiesOf(input: CheckInput): Promise<Vulnerability[] | undefined> {
  const contents = await targetContents(input.published, input);
  const advisories = contents.freebsd.length > 0 && await input.web.advisories();
  return advisories ? vulnerabilitiesIn(contents, advisories) : undefined;
}

/** Finds out whether a rebuild would change a target's published image. It builds nothing. */
export async function assess(
  given: Omit<CheckInput, "published" | "record">,
  { isQuick, withVulnerabilities }: Thoroughness = {},
): Promise<Assessment> {
  const { plan, target } = given;
  const [reasons, unchecked]: [Reason[], Reason[]] = [[], []];
  const attempt = async (kind: Reason["kind"], check: () => ReturnType<FreshnessCheck>): Promise<void> => {
    try {
      reasons.push(...(await check()).map((reason) => ({ kind, ...reason })));
    } catch (error) {
      ignoreFailure(error);
      unchecked.push({ kind, message: reasonOf(error) });
    }
  };
  let input: CheckInput | undefined;
  await attempt("unpublished", async () => {
    if (!plan.registry.known) throw new Failure("no registry is named; pass --registry, or set DBUILD_REGISTRY");
    const published = await publishedImage(given);
    if (!published) return [{ message: `the tag is missing for ${target.arch}` }];
    input = { ...given, published, record: buildRecordOf(plan.project.name, published) };
    return [];
  });
  for (const [kind, check] of input ? CHECKS : []) {
    if (!isQuick || reasons.length === 0) await attempt(kind, () => check(input!));
  }
  const image = input?.published;
  return {
    plan,
    target,
    status: reasons.length > 0 ? "outdated" : unchecked.length > 0 ? "unknown" : "current",
    reasons: reasons.length > 0 ? reasons : unchecked,
    unchecked,
    version: image && labelOf(image.labels, "version"),
    created: image && (labelOf(image.labels, "created") ?? image.config.created ?? undefined),
    vulnerabilities: input && withVulnerabilities ? await vulnerabilitiesOf(input).catch(ignoreFailure) : undefined,
  };
}
