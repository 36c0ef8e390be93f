import { Failure, Failures } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { excerpt } from "../core/text.ts";
import { type BuiltImage, checkArchitecture } from "../plan/built.ts";
import { labelOf } from "../plan/labels.ts";
import type { Plan } from "../plan/plan.ts";
import { fixedTags, isFailedLookup, releaseTags, tagCollisions } from "../plan/tags.ts";
import { isTag } from "../project/names.ts";
import type { Variant } from "../project/variants.ts";

/** An image and the tags that it is to get. */
export interface Release extends BuiltImage {
  /** Its tags with their architecture suffix; the variant's own comes first. */
  readonly tags: readonly string[];
  /** The tags without a suffix that amd64 also writes, unless they are manifest lists. */
  readonly bareTags: readonly string[];
}

/** Throws if a tag is too long, or if two variants claim it. Variants outside this run keep their claim too. */
export function checkTags({ project }: Plan, claims: readonly { variant: Variant; tags: readonly string[] }[]): void {
  const invalid = claims.flatMap(({ tags }) => tags).find((tag) => !isTag(tag));
  if (invalid) throw new Failure(`the tag ${invalid} is longer than a registry allows (128); shorten the version`);
  const collisions = tagCollisions([
    ...project.variants.map((variant) => ({ variant, tags: fixedTags(variant) })),
    ...claims,
  ]);
  if (collisions.length > 0) throw new Failures(collisions);
}

/** Works out the tags of built images, and checks all that can be checked without a registry. */
export function planReleases(plan: Plan, images: readonly BuiltImage[]): Release[] {
  const releases = images.map((built) => {
    checkArchitecture(built);
    const { variant, arch, suffix, label } = built.target;
    const version = labelOf(built.image.labels, "version");
    if (version && isFailedLookup(version)) {
      throw new Failure(`${label} is labelled with ${excerpt(version, 80)}, which is not a version; build it again`);
    }
    const unfilled = version ? [] : variant.aliases.filter((alias) => !fixedTags(variant).includes(alias));
    if (unfilled.length > 0) log.warn(`${label} has no version, so it does not get ${unfilled.join(", ")}`);
    const plain = releaseTags(variant, version);
    const writesBare = arch === "amd64" && suffix !== "" && plan.project.architectures.includes(arch);
    return { ...built, plain, tags: plain.map((tag) => tag + suffix), bareTags: writesBare ? plain : [] };
  });
  checkTags(plan, releases.map(({ target, tags, plain }) => ({ variant: target.variant, tags: [...tags, ...plain] })));
  return releases;
}
