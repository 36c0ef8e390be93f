import type { Arch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failures } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { unique } from "../core/text.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import { holdOn } from "./withdrawn.ts";
import { labelOf } from "../plan/labels.ts";
import type { Plan } from "../plan/plan.ts";
import { belongTogether, planRelease, type Release } from "./artifacts.ts";
import { archSuffix, releaseTags } from "../plan/tags.ts";
import type { Variant } from "../project/variants.ts";
import { readHold } from "./records.ts";
import type { PublishedImage, Snapshot } from "../registry/snapshot.ts";
import { findLinuxImages } from "./linux.ts";

/** The images of one variant, in the order of its project's architectures. */
export type Images = ReadonlyMap<Arch, PublishedImage>;

/** A variant of a project, and the repository that holds it. */
export interface VariantIn {
  readonly plan: Plan;
  readonly variant: Variant;
  readonly snapshot: Snapshot;
}

/** Finds each declared architecture of a variant: among the images just uploaded, else under its tag. */
export async function variantImages(
  { plan, variant: { tag }, snapshot }: VariantIn,
  uploaded?: Images,
): Promise<Images> {
  const { architectures } = plan.project;
  const found = await allFinished(architectures.map(async (arch) => {
    const image = uploaded?.get(arch) ??
      await snapshot.variantImage({ tag, suffix: archSuffix(arch, plan.project), arch });
    return image ? [[arch, image] as const] : [];
  }));
  return new Map(found.flat());
}

function warnOfVersions({ tag }: Variant, images: Images): void {
  const versions = [...images].map(([arch, { labels }]) => ({ arch, version: labelOf(labels, "version") }));
  if (unique(versions.map(({ version }) => version)).length === 1) return;
  const each = versions.map(({ arch, version }) => `${arch} ${version ?? "none"}`).join(", ");
  log.warn(`:${tag} has different versions (${each}), so its version tags get no list`);
}

/** Another tool's image may have inherited its version label. Only a version tag shows that the label is its own. */
async function ownsVersion(
  { plan: { project }, variant, snapshot }: VariantIn,
  [arch, image]: [Arch, PublishedImage],
): Promise<boolean> {
  if (buildRecordOf(project.name, image)) return true;
  const tag = releaseTags(variant, labelOf(image.labels, "version")).at(-1)!;
  return await snapshot.variantImage({ tag, suffix: archSuffix(arch, project), arch }) !== undefined;
}

/** The release of some published images. It has a list if all architectures are there, and belong together. */
export async function releaseOf(
  where: VariantIn,
  { images, withdrawn }: { images: Images; withdrawn: readonly string[] },
): Promise<Release> {
  const { plan, variant } = where;
  const [first, ...others] = images.values();
  // A rollback has chosen its images to go together.
  const { joined: linux } = first ? await findLinuxImages(where, { images }) : { joined: [] };
  const withList = !plan.project.isLinux && others.length + linux.length > 0 &&
    images.size === plan.project.architectures.length &&
    (withdrawn.length > 0 || others.every((image) => belongTogether([first!, image], { plan, bySource: true })));
  const owned = await allFinished([...images].map((entry) => ownsVersion(where, entry)));
  return planRelease(plan, { variant, images, withList, linux, isUnversioned: owned.includes(false) })
    .map((artifact) => ({ ...artifact, withdrawn }));
}

/** The release that a variant's own tags stand for now, or the one that an unfinished rollback was to put back. */
export async function publishedRelease(where: VariantIn): Promise<Release> {
  const { variant, snapshot } = where;
  const [tagged, hold] = await Promise.all([variantImages(where), readHold(snapshot, variant.tag)]);
  const holds = [...tagged].map(([arch, { manifest: { digest } }]) => holdOn(hold, { arch, digest }));
  const images = await allFinished([...tagged].map(async ([arch, image], index) => {
    const restored = holds[index] && await snapshot.image(holds[index].restored.digest, arch);
    return [arch, restored ? inPlaceOf(image, restored) : image] as const;
  }));
  const withdrawn = holds.includes(undefined) ? [] : holds.flatMap((own) => own!.withdrawn.map(({ digest }) => digest));
  return await releaseOf(where, { images: new Map(images), withdrawn });
}

/** An image that is to take the tags of another. */
export function inPlaceOf({ foundAt, isListed }: PublishedImage, image: PublishedImage): PublishedImage {
  return { ...image, foundAt, isListed };
}

/** The release of some images with their list, or undefined where there is nothing to join. */
async function listedRelease(
  where: VariantIn,
  found: { images: Images; always?: boolean },
): Promise<Release | undefined> {
  const { plan, variant } = where;
  const { joined: linux, leftOut } = await findLinuxImages(where, found);
  leftOut.forEach(log.warn);
  if (plan.project.architectures.length + linux.length < 2) return undefined;
  warnOfVersions(variant, found.images);
  return planRelease(plan, { variant, images: found.images, withList: true, linux });
}

/** The release of images that have just been uploaded. `withList`, it gets its list if the other architectures are there. */
export async function uploadedRelease(
  where: VariantIn,
  { uploaded, withList }: { uploaded: Images; withList: boolean },
): Promise<Release> {
  const { plan, variant } = where;
  const alone = planRelease(plan, { variant, images: uploaded, withList: false });
  // A lone architecture has no tags beside the list's, so it must keep the Linux images there at each push.
  if (plan.project.isLinux || (!withList && plan.project.architectures.length > 1)) return alone;
  const images = await variantImages(where, uploaded);
  const [ours] = uploaded.values();
  // Where current images are not rebuilt, the other architectures may be of an earlier commit.
  const fits = (image?: PublishedImage): boolean =>
    !!image && belongTogether([ours!, image], { plan, bySource: !!plan.isPartial });
  const awaited = plan.project.architectures.filter((arch) => !uploaded.has(arch) && !fits(images.get(arch)));
  if (awaited.length > 0) {
    log.info(`the lists of :${variant.tag} wait for ${awaited.join(" and ")} of this revision`);
    return alone;
  }
  const release = await listedRelease(where, { images: new Map([...images, ...uploaded]) });
  return release?.filter(({ arch }) => !arch || uploaded.has(arch)) ?? alone;
}

/** The lists of whatever the registry holds. A missing architecture is an error, unless that is allowed. */
export async function listsOf(
  plan: Plan,
  { snapshot, allowPartial }: { snapshot: Snapshot; allowPartial: boolean },
): Promise<Release> {
  const found = await allFinished(
    plan.variants.map(async (variant) => ({ variant, images: await variantImages({ plan, variant, snapshot }) })),
  );
  const problems = found.flatMap(({ variant: { tag }, images }) => {
    const missing = plan.project.architectures.filter((arch) => !images.has(arch));
    const message = `${plan.repository}:${tag} has no image for ${missing.join(" or ")}`;
    if (missing.length === 0) return [];
    if (!allowPartial || images.size === 0) {
      return [{ message: `${message}; push it first${images.size > 0 ? ", or pass --allow-partial" : ""}` }];
    }
    log.warn(`${message}; its lists go without`);
    return [];
  });
  if (problems.length > 0) throw new Failures(problems);
  const releases = await allFinished(
    found.map(({ variant, images }) => listedRelease({ plan, variant, snapshot }, { images, always: true })),
  );
  return releases.flatMap((release = []) => release.filter(({ arch }) => !arch));
}
