import { Failure, ignoreFailure, reasonOf } from "../core/errors.ts";
import { publishedContents } from "../inventory/published.ts";
import { imageUnder, type Outlook, publishedImage } from "../inventory/targets.ts";
import { vulnerabilitiesIn, type Vulnerability } from "../inventory/vulnerabilities.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import { labelOf } from "../plan/labels.ts";
import type { Target } from "../plan/plan.ts";
import { fixedTags } from "../plan/tags.ts";
import { readRecipe, type Recipe } from "../project/containerfile.ts";
import { checkBase } from "./base.ts";
import { WebSources } from "./web_sources.ts";
import { checkPackages } from "./packages.ts";
import { checkSource } from "./source.ts";
import { anyOrAll, type Assessment, type CheckInput, type FreshnessCheck, type Reason } from "./assessment.ts";
import { checkUpstream } from "./upstream.ts";

/** An interrupted push can have moved a variant's own tag and not its aliases. */
const checkAliases: FreshnessCheck = (input) =>
  anyOrAll(
    fixedTags(input.target.variant).slice(1).map(async (alias) => {
      const held = await imageUnder(alias, input);
      const isSame = held?.manifest.config?.digest === input.published.image.manifest.config?.digest;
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

async function vulnerabilitiesOf({ published, web }: CheckInput): Promise<Vulnerability[] | undefined> {
  const contents = await publishedContents(published);
  const advisories = contents.freebsd.length > 0 && await web.advisories();
  return advisories ? vulnerabilitiesIn(contents, advisories) : undefined;
}

/** Finds out whether a rebuild would change a target's published image. It builds nothing. */
export async function assess(
  target: Target,
  { web, isQuick, withVulnerabilities, ...outlook }: Outlook & Thoroughness & { web: WebSources },
): Promise<Assessment> {
  const { plan } = outlook;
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
    const published = await publishedImage(outlook, target);
    if (!published) return [{ message: `the tag is missing for ${target.arch}` }];
    const { labels, manifest: { annotations } } = published.image;
    let read: Recipe | undefined;
    const recipe = (): Recipe => read ??= readRecipe(plan.project.dir, target);
    input = {
      ...outlook,
      target,
      published,
      web,
      recipe,
      record: buildRecordOf(plan.project.name, { labels, annotations }),
    };
    return [];
  });
  for (const [kind, check] of input ? CHECKS : []) {
    if (!isQuick || reasons.length === 0) await attempt(kind, () => check(input!));
  }
  const image = input?.published.image;
  return {
    plan,
    target,
    status: reasons.length > 0 ? "outdated" : unchecked.length > 0 ? "unknown" : "current",
    reasons: reasons.length > 0 ? reasons : unchecked,
    unchecked,
    version: image && labelOf(image.labels, "version"),
    created: image && (labelOf(image.labels, "created") ?? image.config.created),
    vulnerabilities: input && withVulnerabilities ? await vulnerabilitiesOf(input).catch(ignoreFailure) : undefined,
  };
}
