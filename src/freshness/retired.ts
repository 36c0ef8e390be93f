import { ARCH_SPELLINGS } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { ignoreFailure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { labelOf } from "../plan/labels.ts";
import type { Plan } from "../plan/plan.ts";
import { fixedTags, versionTagFit } from "../plan/tags.ts";
import { isBookkeepingTag } from "../release/records.ts";
import type { Snapshot } from "../registry/snapshot.ts";
import { createdAt } from "./age.ts";

const ARCH_SUFFIX = new RegExp(`(-linux)?-(${ARCH_SPELLINGS.join("|")})$`);

/** A variant that the project no longer has. Its users get no more patches. */
export interface Retired {
  readonly image: string;
  readonly version?: string;
  readonly created?: string;
}

/** The tags that may be those of retired variants. Reading each of the many version tags would take too long. */
function retiredCandidates({ project: { variants } }: Plan, tags: readonly string[]): string[] {
  const plain = unique(tags.filter((tag) => !isBookkeepingTag(tag)).map((tag) => tag.replace(ARCH_SUFFIX, "")));
  const endings = new Set(plain.flatMap((tag) => [...tag.matchAll(/-/g)].map(({ index }) => tag.slice(index + 1))));
  const taken = variants.flatMap(fixedTags);
  return plain.filter((tag) =>
    tags.includes(tag) && !taken.includes(tag) &&
    (endings.has(tag) || !variants.some((variant) => versionTagFit(variant, tag) > 0))
  );
}

/** The variants whose own tags are still published, although the project no longer has them. */
export async function findRetired(plan: Plan, snapshot: Snapshot): Promise<Retired[]> {
  const tags = await snapshot.client.use((access) => access.tags());
  const found = await allFinished(
    retiredCandidates(plan, tags).map(async (tag) => {
      const [image] = (await snapshot.content(tag).catch(ignoreFailure))?.images ?? [];
      if (!image || labelOf(image.labels, "variant") !== tag) return [];
      return [{
        image: `${plan.repository}:${tag}`,
        version: labelOf(image.labels, "version"),
        created: createdAt(image),
      }];
    }),
  );
  return found.flat();
}
