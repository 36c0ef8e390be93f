import type { Arch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failures } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { unique } from "../../core/text.ts";
import { taggedImage } from "../../inventory/lookup.ts";
import { buildRecordOf } from "../../plan/build_record.ts";
import type { Plan } from "../../plan/plan.ts";
import { releaseTag } from "../../plan/tags.ts";
import type { Variant } from "../../project/variants.ts";
import type { Rollback, Withdrawals } from "../../registry/schemas.ts";
import type { PublishedImage, Snapshot } from "../../registry/snapshot.ts";
import { belongTogether, planRelease, type Release } from "./artifacts.ts";
import { findLinuxImages, type LinuxSearch } from "./linux.ts";
import { usableHistory } from "../history/records.ts";
import { withdrawalsOf, withdrawnTest } from "../history/withdrawals.ts";

/** The images of one variant, in the order of its project's architectures. */
export type Images = ReadonlyMap<Arch, PublishedImage>;

/** A variant of a project, and the repository that holds it. */
export interface VariantIn {
  readonly plan: Plan;
  readonly variant: Variant;
  readonly snapshot: Snapshot;
}

/** The tagged image or, in place of a withdrawn one, the last good one, if there is any. */
export async function standingImage(where: VariantIn, arch: Arch): Promise<PublishedImage | undefined> {
  const { variant: { tag }, snapshot } = where;
  const [tagged, list] = await Promise.all([taggedImage(where, arch), withdrawalsOf(where)]);
  const isWithdrawn = withdrawnTest(list, where);
  if (!tagged || !isWithdrawn(tagged)) return tagged;
  const { time = "", restored = {} } = list.rollbacks[tag] ?? {};
  const history = await usableHistory(snapshot, { variant: tag, arch });
  const goal = history.findIndex(({ digest }) => digest === restored[arch]?.digest);
  // A fix may have been published since the rollback.
  const since = history.slice(0, goal < 0 ? undefined : goal).filter((entry) => entry.time >= time);
  for (const { digest } of [...since, ...restored[arch] ? [restored[arch]] : []]) {
    const image = await snapshot.image(digest, arch);
    if (image && !isWithdrawn(image)) return inPlaceOf(tagged, image);
  }
  return undefined;
}

/** Finds each declared architecture of a variant: among the images just uploaded, else in the registry. */
export async function variantImages(where: VariantIn, uploaded?: Images): Promise<Images> {
  const found = await allFinished(where.plan.project.architectures.map(async (arch) => {
    const image = uploaded?.get(arch) ?? await standingImage(where, arch);
    return image ? [[arch, image] as const] : [];
  }));
  return new Map(found.flat());
}

/** Whether some images are those that a rollback has chosen. */
export function isGoalOf(rollback: Rollback | undefined, images: Images): boolean {
  return !!rollback &&
    images.entries().every(([arch, { manifest }]) => rollback.restored[arch]?.digest === manifest.digest);
}

/** Another tool's image may have inherited its version label. Only a version tag shows that the label is its own. */
async function ownsVersion(where: VariantIn, image: PublishedImage): Promise<boolean> {
  if (buildRecordOf(where.plan.project.name, image)) return true;
  return await taggedImage(where, image.arch, releaseTag(where.variant, image.version)) !== undefined;
}

/** The release of some published images. It has a list if all architectures are there, and belong together. */
export async function releaseOf(where: VariantIn, images: Images, list: Withdrawals): Promise<Release> {
  const { plan, variant } = where;
  const [first, ...others] = images.values();
  if (!first) return [];
  const rollback = list.rollbacks[variant.tag];
  const dropped = rollback?.dropped.filter((arch) => !images.has(arch) && plan.project.architectures.includes(arch)) ??
    [];
  const { joined: linux, lagging } = await findLinuxImages(where, { images });
  // A rollback has chosen its images to go together.
  const withList = !plan.project.isLinux && others.length + linux.length + lagging.length + dropped.length > 0 &&
    (isGoalOf(rollback, images) || (images.size + dropped.length === plan.project.architectures.length &&
      others.every((image) => belongTogether([first, image], { plan, bySource: true }))));
  const owned = await allFinished([first, ...others].map((image) => ownsVersion(where, image)));
  return planRelease(plan, { variant, images, withList, linux, lagging, dropped, isUnversioned: owned.includes(false) })
    .map((artifact) => ({ ...artifact, isWithdrawn: withdrawnTest(list, where) }));
}

/** The release that a variant's tags should stand for now. */
export async function publishedRelease(where: VariantIn): Promise<Release> {
  return await releaseOf(where, await variantImages(where), await withdrawalsOf(where));
}

/** An image that is to take the tags of another. */
export function inPlaceOf({ foundAt, isListed }: PublishedImage, image: PublishedImage): PublishedImage {
  return { ...image, foundAt, isListed };
}

/** The release of some images with their list, or undefined where there is nothing to join. */
async function listedRelease(where: VariantIn, found: LinuxSearch): Promise<Release | undefined> {
  const { plan, variant } = where;
  const { images } = found;
  const { joined: linux, lagging, leftOut } = await findLinuxImages(where, found);
  leftOut.forEach(log.warn);
  if (plan.project.architectures.length + linux.length + lagging.length < 2) return undefined;
  if (unique(images.values().map(({ version }) => version)).length > 1) {
    const each = [...images].map(([arch, { version = "none" }]) => `${arch} ${version}`).join(", ");
    log.warn(`:${variant.tag} has different versions (${each}), so its version tags get no list`);
  }
  return planRelease(plan, { variant, images, withList: true, linux, lagging });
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
