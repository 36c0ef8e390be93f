import { type Arch, ARCH_SPELLINGS, parseArch } from "../../core/arch.ts";
import { Failure, Failures } from "../../core/errors.ts";
import { isDigest, unique } from "../../core/text.ts";
import { isSameSource, originOf } from "../../plan/origin.ts";
import { isTag } from "../../project/names.ts";
import type { Variant } from "../../project/variants.ts";
import { describeManifest, makeManifest, type Manifest, MEDIA_TYPES } from "../../registry/manifests.ts";
import type { PublishedImage, TagContent } from "../../registry/snapshot.ts";
import { descriptionAnnotation, labelOf } from "../../core/labels.ts";
import type { Plan } from "../../plan/plan.ts";
import { archSuffix, fixedTags, releaseTags, tagCollisions } from "../../plan/tags.ts";

/** The tags that an image or a list is to get. */
export interface ImageTags {
  /** Its name in messages. */
  readonly label: string;
  readonly variant: Variant;
  /** Unset for a manifest list. */
  readonly arch?: Arch;
  readonly version?: string;
  /** The variant's own comes first. */
  readonly tags: readonly string[];
  /** Those of them that amd64 writes without a suffix. It leaves them to a manifest list that is there. */
  readonly bareTags: readonly string[];
}

/** An image or a manifest list, with its tags. Each is also to be signed, described and mirrored. */
export interface Artifact extends ImageTags {
  readonly manifest: Manifest;
  /** The image itself, or those of the list. */
  readonly images: readonly PublishedImage[];
  /** The Linux images that the list has besides. */
  readonly linux?: readonly PublishedImage[];
  /** Whether a rollback has withdrawn an image. Such an image gives way, although it is newer. */
  isWithdrawn?(image: PublishedImage): boolean;
}

/** All that a registry should hold of one variant: its images, and then their list. */
export type Release = readonly Artifact[];

/** The tags of one image. `plain` are those of its variant, and `suffix` is another than today's for an older tool's image. */
export function imageTags(
  { project }: Plan,
  { plain, arch, suffix = archSuffix(arch, project) }: { plain: readonly string[]; arch: Arch; suffix?: string },
): Pick<ImageTags, "tags" | "bareTags"> {
  const isAmong = project.architectures.includes(arch) && !project.isLinux;
  const bareTags = arch === "amd64" && archSuffix(arch, project) && isAmong ? plain : [];
  return { tags: unique([...plain.map((tag) => tag + suffix), ...bareTags]), bareTags };
}

/** What an image of a variant claims. */
export function tagsOfImage(
  plan: Plan,
  { variant, arch, version, suffix }: { variant: Variant; arch: Arch; version?: string; suffix?: string },
): ImageTags {
  const label = archSuffix(arch, plan.project) ? `:${variant.tag} (${arch})` : `:${variant.tag}`;
  return { label, variant, arch, version, ...imageTags(plan, { plain: releaseTags(variant, version), arch, suffix }) };
}

/** Whether a tag is one of a claim's that hold its version. */
export function isVersionTag({ variant, version }: ImageTags, tag: string): boolean {
  const fixed = fixedTags(variant);
  return releaseTags(variant, version).some((plain) =>
    !fixed.includes(plain) && [plain, ...ARCH_SPELLINGS.map((arch) => `${plain}-${arch}`)].includes(tag)
  );
}

/** A claim without some of its tags. */
export function without<C extends ImageTags>(claim: C, tags: readonly string[]): C {
  return { ...claim, tags: claim.tags.filter((tag) => !tags.includes(tag)) };
}

/** Throws if a tag is too long, or if two variants claim it. Variants outside this run keep their claim too. */
export function checkTags({ project }: Plan, claims: readonly ImageTags[]): void {
  const invalid = claims.flatMap(({ tags }) => tags).find((tag) => !isTag(tag));
  if (invalid) throw new Failure(`the tag ${invalid} is longer than a registry allows (128); shorten the version`);
  const collisions = tagCollisions([
    ...project.variants.map((variant) => ({ variant, tags: fixedTags(variant) })),
    ...claims.map(({ variant, version, tags }) => ({ variant, tags: [...tags, ...releaseTags(variant, version)] })),
  ]);
  if (collisions.length > 0) throw new Failures(collisions);
}

/**
 * Whether two images may share a list: they are of one revision or, with `bySource`, of one source and version.
 * Without evidence for either, they may not.
 */
export function belongTogether(
  images: readonly [PublishedImage, PublishedImage],
  { plan, bySource }: { plan: Plan; bySource: boolean },
): boolean {
  const [a, b] = [originOf(plan.project.name, images[0]), originOf(plan.project.name, images[1])];
  return (!!a.revision && a.revision === b.revision) ||
    (bySource && a.version === b.version && isSameSource(a, b, { withoutArguments: true }));
}

/** What a release is made of. */
interface ReleaseParts {
  readonly variant: Variant;
  readonly images: ReadonlyMap<Arch, PublishedImage>;
  readonly withList: boolean;
  readonly linux?: readonly PublishedImage[];
  /** Linux images of an earlier version. They stay under the tags that name no version. */
  readonly lagging?: readonly PublishedImage[];
  /** Set where the images' version labels may be their parents', so that they must not become tags. */
  readonly isUnversioned?: boolean;
  /** The architectures that a rollback has left without an image. Few registries delete a tag, so the list takes theirs. */
  readonly dropped?: readonly Arch[];
}

/** The same images always give the same digest. It has version tags only if they agree on the version. */
function listOf(plan: Plan, parts: ReleaseParts): Artifact {
  const { variant, linux = [], isUnversioned, dropped = [] } = parts;
  const images = [...parts.images.values()];
  const annotations = descriptionAnnotation(plan.project.metadata.description);
  const manifest = makeManifest({
    mediaType: MEDIA_TYPES.index,
    manifests: [...images, ...linux].map(({ manifest, config: { architecture, os } }) => ({
      ...describeManifest(manifest),
      platform: { architecture, os },
    })),
    ...(Object.keys(annotations).length > 0 && { annotations }),
  });
  const [first, ...others] = unique(images.map(({ version }) => version));
  const version = others.length === 0 && !isUnversioned ? first : undefined;
  const vacant = dropped.flatMap((arch) => fixedTags(variant).map((tag) => tag + archSuffix(arch, plan.project)));
  const tags = [...releaseTags(variant, version), ...vacant];
  return { label: `the list of :${variant.tag}`, variant, version, tags, bareTags: [], manifest, images, linux };
}

/** One list or, while a Linux image lags, one with it and one without it for the version's tags. */
function listsFor(plan: Plan, parts: ReleaseParts): Artifact[] {
  const { variant, images, linux = [], lagging = [] } = parts;
  const list = listOf(plan, parts);
  if (lagging.length === 0) return [list];
  const whole = listOf(plan, { ...parts, linux: [...linux, ...lagging], isUnversioned: true });
  const versioned = { ...without(list, whole.tags), label: `the list of ${list.version} of :${variant.tag}` };
  return versioned.tags.length > 0 && images.size + linux.length > 1 ? [whole, versioned] : [whole];
}

/** The release that a variant's images make. One that was found under an older tool's tag keeps that tool's suffix. */
export function planRelease(plan: Plan, parts: ReleaseParts): Release {
  const { variant, images, withList, isUnversioned } = parts;
  const lists = withList ? listsFor(plan, parts) : [];
  const own = [...images].flatMap(([arch, image]): Artifact[] => {
    // An image that only a list names has no tags of its own. With one architecture, that is as it should be.
    if (image.isListed && image.foundAt === variant.tag && (!withList || archSuffix(arch, plan.project))) return [];
    const suffix = isDigest(image.foundAt) ? undefined : image.foundAt.slice(variant.tag.length);
    const version = isUnversioned ? undefined : image.version;
    const claim = tagsOfImage(plan, { variant, arch, suffix, version });
    return [{ ...without(claim, lists.flatMap(({ tags }) => tags)), manifest: image.manifest, images: [image] }];
  });
  return [...own, ...lists];
}

/**
 * How a tag stands to its artifact.
 * `equivalent`: it holds the same images in another manifest, as other tools write them.
 * `listed`: it is a bare tag that holds a manifest list.
 * `taken`: it holds a newer image, or one of another variant, which only a tested build may replace.
 */
type TagState = "right" | "equivalent" | "listed" | "missing" | "stale" | "taken";

/** Compares what a tag holds with what it should. */
export function tagState(
  artifact: Artifact,
  { plan, tag, current }: { plan: Plan; tag: string; current?: TagContent },
): TagState {
  if (!current) return "missing";
  if (current.manifest.digest === artifact.manifest.digest) return "right";
  if (current.manifest.manifests && artifact.bareTags.includes(tag)) return "listed";
  const pairs = artifact.images.map((ours) => ({
    ours,
    theirs: current.images.find(({ config }) => config.architecture === ours.config.architecture),
  }));
  if (pairs.every(({ ours, theirs }) => ours.manifest.config?.digest === theirs?.manifest.config?.digest)) {
    const listed = current.manifest.manifests?.map(({ digest }) => digest) ?? [];
    return artifact.linux?.some(({ manifest }) => !listed.includes(manifest.digest)) ? "stale" : "equivalent";
  }
  const isTaken = pairs.some(({ ours, theirs }) => {
    if (theirs && artifact.isWithdrawn?.(theirs)) return false;
    const owner = labelOf(theirs?.labels ?? {}, "variant");
    const isAnothers = owner !== artifact.variant.tag && plan.project.variants.some(({ tag }) => tag === owner);
    return isAnothers || Date.parse(theirs?.config.created ?? "") > Date.parse(ours.config.created ?? "");
  });
  // One image in place of a list would take the other architectures away.
  return isTaken || (artifact.arch && current.manifest.manifests) ? "taken" : "stale";
}

/** The platforms of a list that the image or list in its place would lack. One that is yet to be made gets the `declared`. */
export function lostPlatforms(
  from: Manifest,
  to: { manifest?: Manifest; arch?: Arch; declared: readonly Arch[] },
): { os: string; architecture: string }[] {
  const [before = [], after = []] = [from, to.manifest].map((list) =>
    list?.manifests?.flatMap(({ platform }) => platform && platform.os !== "unknown" ? [platform] : [])
  );
  if (!to.arch && !to.manifest) {
    return before.filter(({ os, architecture }) =>
      os === before[0]!.os && !to.declared.some((arch) => arch === parseArch(architecture))
    );
  }
  const kept = to.arch ? before.filter(({ architecture }) => parseArch(architecture) === to.arch).slice(0, 1) : after;
  return kept.reduce((left, { os, architecture }) => {
    const index = left.findIndex((other) => other.os === os && other.architecture === architecture);
    return left.filter((_, at) => at !== index);
  }, before);
}
