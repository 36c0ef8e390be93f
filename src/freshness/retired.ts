import { ARCH_SPELLINGS, parseArch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { ignoreFailure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { labelOf } from "../core/labels.ts";
import type { Plan } from "../plan/plan.ts";
import { archSuffix, fixedTags, versionTag, versionTagFit } from "../plan/tags.ts";
import type { Snapshot } from "../registry/snapshot.ts";
import { isBookkeepingTag } from "../release/history/records.ts";
import { createdAt } from "./age.ts";

const ARCH_SUFFIX = new RegExp(`(-linux)?-(${ARCH_SPELLINGS.join("|")})$`);

/** A tag that the project no longer writes. Its users get no more patches. */
export interface Retired {
  readonly image: string;
  /** What the project has dropped. */
  readonly kind: "variant" | "alias" | "architecture";
  readonly version?: string;
  readonly created?: string;
}

/** The tags that may be those of retired variants or aliases. Reading each of the many version tags would take too long. */
function retiredCandidates({ project: { variants } }: Plan, tags: readonly string[]): string[] {
  const plain = unique(tags.filter((tag) => !isBookkeepingTag(tag)).map((tag) => tag.replace(ARCH_SUFFIX, "")));
  const endings = new Set(plain.flatMap((tag) => [...tag.matchAll(/-/g)].map(({ index }) => tag.slice(index + 1))));
  // An alias such as 16 or 1.2 is the start of a version.
  const starts = new Set(plain.flatMap((tag) => [...tag.matchAll(/\./g)].map(({ index }) => tag.slice(0, index))));
  const taken = variants.flatMap(fixedTags);
  return plain.filter((tag) =>
    tags.includes(tag) && !taken.includes(tag) &&
    (endings.has(tag) || starts.has(tag.replace(/^v/, "")) ||
      !variants.some((variant) => versionTagFit(variant, tag) > 0))
  );
}

/** The tags of the project's variants that end in an architecture for which it no longer writes them. */
function ofDroppedArchitectures({ project }: Plan, tags: readonly string[]): string[] {
  const dropped = ARCH_SPELLINGS.filter((spelling) => {
    const arch = parseArch(spelling)!;
    return !project.architectures.includes(arch) || !archSuffix(arch, project);
  });
  const suffixed = project.variants.flatMap(fixedTags).flatMap((tag) => dropped.map((arch) => `${tag}-${arch}`));
  return suffixed.filter((tag) => tags.includes(tag));
}

/** The tags that are still published, although the project no longer has their variant, alias or architecture. */
export async function findRetired(plan: Plan, snapshot: Snapshot): Promise<Retired[]> {
  const tags = await snapshot.client.tags();
  const dropped = ofDroppedArchitectures(plan, tags);
  const found = await allFinished(
    [...retiredCandidates(plan, tags), ...dropped].map(async (tag): Promise<Retired[]> => {
      const [image] = (await snapshot.content(tag).catch(ignoreFailure))?.images ?? [];
      if (!image) return [];
      const [owner, version] = [labelOf(image.labels, "variant"), image.version];
      const isAlias = plan.project.variants.some((variant) => variant.tag === owner) &&
        !(version && tag.includes(versionTag(version)));
      const kind = dropped.includes(tag) ? "architecture" : owner === tag ? "variant" : isAlias && "alias";
      return kind ? [{ image: `${plan.repository}:${tag}`, kind, version, created: createdAt(image) }] : [];
    }),
  );
  return found.flat();
}
