import type { Arch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failures } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { unique } from "../core/text.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import type { BuiltImage } from "../plan/built.ts";
import { descriptionAnnotation, labelOf } from "../plan/labels.ts";
import type { Plan } from "../plan/plan.ts";
import { archSuffix, releaseTags } from "../plan/tags.ts";
import type { Variant } from "../project/variants.ts";
import { type PublishedImage, RegistryClient } from "../registry/client.ts";
import { describeManifest, makeManifest, MEDIA_TYPES } from "../registry/manifests.ts";
import { findPublished } from "../registry/published.ts";
import type { Parcel } from "./publication.ts";
import { checkTags } from "./release.ts";

/** The images of one variant that a list can be made of. */
export interface Holdings {
  readonly variant: Variant;
  readonly images: ReadonlyMap<Arch, PublishedImage>;
}

/** Finds each declared architecture of each selected variant: among the images just uploaded, else under its tag. */
export function findHoldings(
  client: RegistryClient,
  { plan, uploaded = [] }: { plan: Plan; uploaded?: readonly Parcel[] },
): Promise<Holdings[]> {
  const { architectures } = plan.project;
  return allFinished(plan.variants.map(async (variant) => {
    const found = await allFinished(architectures.map(async (arch) => {
      const own = uploaded.find(({ release }) => release?.target.variant === variant && release.target.arch === arch)
        ?.manifest;
      const image = own
        ? await client.imageIn(own, arch)
        : await findPublished(client, { tag: variant.tag, suffix: archSuffix(arch, architectures), arch });
      return image ? [[arch, image] as const] : [];
    }));
    return { variant, images: new Map(found.flat()) };
  }));
}

/** Throws if an architecture is missing, or only warns if that is allowed and another is there. */
export function checkComplete(
  { project, repository }: Plan,
  { holdings, allowPartial }: { holdings: readonly Holdings[]; allowPartial: boolean },
): void {
  const gaps = holdings.flatMap(({ variant: { tag }, images }) => {
    const missing = project.architectures.filter((arch) => !images.has(arch));
    const message = `${repository}:${tag} has no image for ${missing.join(" or ")}`;
    if (missing.length === 0) return [];
    if (!allowPartial || images.size === 0) {
      return [{ message: `${message}; push it first${images.size > 0 ? ", or pass --allow-partial" : ""}` }];
    }
    log.warn(`${message}; its lists go without`);
    return [];
  });
  if (gaps.length > 0) throw new Failures(gaps);
}

/** Whether a published image has the same revision as a built one, or, where current images are not rebuilt, the same source. */
function belongTogether(
  { labels, manifest: { annotations } }: PublishedImage,
  { ours, plan }: { ours?: BuiltImage; plan: Plan },
): boolean {
  const revision = ours && labelOf(ours.image.labels, "revision");
  // Without a revision to go by, only what this run pushes is known to belong together.
  if (!revision) return false;
  if (labelOf(labels, "revision") === revision) return true;
  return plan.isPartial === true && [{ labels, annotations }, ours.image].map((image) => {
    const source = buildRecordOf(plan.project.name, image)?.source;
    return source && [source.containerfile, source.files, labelOf(image.labels, "version")].join();
  }).every((summary, _, [first]) => summary && summary === first);
}

/** Whether a variant has every architecture of this run's revision. Says what it waits for if not. */
export function isReady(
  { variant, images }: Holdings,
  { plan, built }: { plan: Plan; built: readonly BuiltImage[] },
): boolean {
  const ours = built.filter(({ target }) => target.variant === variant);
  const awaited = plan.project.architectures.filter((arch) => {
    const found = images.get(arch);
    return !found ||
      !(ours.some(({ target }) => target.arch === arch) || belongTogether(found, { ours: ours[0], plan }));
  });
  if (awaited.length > 0) log.info(`the lists of :${variant.tag} wait for ${awaited.join(" and ")} of this revision`);
  return awaited.length === 0;
}

function commonVersion({ variant, images }: Holdings): string | undefined {
  const versions = [...images].map(([arch, { labels }]) => ({ arch, version: labelOf(labels, "version") }));
  if (unique(versions.map(({ version }) => version)).length === 1) return versions[0]?.version;
  const each = versions.map(({ arch, version }) => `${arch} ${version ?? "none"}`).join(", ");
  log.warn(`:${variant.tag} has different versions (${each}), so its version tags get no list`);
  return undefined;
}

/** A manifest list for each variant, with all of the variant's tags. The same images always give the same digest. */
export function listParcels(plan: Plan, holdings: readonly Holdings[]): Parcel[] {
  const annotations = descriptionAnnotation(plan.project.metadata.description);
  const lists = holdings.map((held) => {
    const { variant } = held;
    const manifests = [...held.images.values()].map(({ manifest, config: { architecture, os } }) => ({
      ...describeManifest(manifest),
      platform: { architecture, os },
    }));
    const manifest = makeManifest({
      mediaType: MEDIA_TYPES.index,
      manifests,
      ...(Object.keys(annotations).length > 0 && { annotations }),
    });
    const version = commonVersion(held);
    return {
      variant,
      label: `the list of :${variant.tag}`,
      tags: releaseTags(variant, version),
      version,
      manifest,
      digest: manifest.digest,
    };
  });
  checkTags(plan, lists);
  return lists;
}
