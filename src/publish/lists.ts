import { type Arch, ociArch } from "../core/arch.ts";
import { allFinished, Slots } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import { unique } from "../core/text.ts";
import { descriptionAnnotation, labelOf } from "../plan/labels.ts";
import type { Plan } from "../plan/plan.ts";
import { archSuffix, releaseTags } from "../plan/tags.ts";
import type { Variant } from "../project/variants.ts";
import { findImage, makeList, type RemoteImage } from "./manifests.ts";
import type { Publisher } from "./publisher.ts";
import { checkTags } from "./release.ts";

const READS_AT_ONCE = 6;

/** What the registry holds of one variant. */
export interface Holdings {
  readonly variant: Variant;
  readonly images: ReadonlyMap<Arch, RemoteImage>;
}

async function findUnderAnyName(
  publisher: Publisher,
  wanted: { plan: Plan; variant: Variant; arch: Arch },
): Promise<RemoteImage | undefined> {
  const { plan, variant: { tag }, arch } = wanted;
  // Older tools wrote -arm64, and amd64 under the bare tag, which may since have become a list.
  const older = arch === "amd64" ? tag : `${tag}-${ociArch(arch)}`;
  for (const name of unique([tag + archSuffix(arch, plan.project.architectures), older])) {
    const image = await findImage(publisher, { tag: name, arch });
    if (image) return image;
  }
  return undefined;
}

/** Asks the registry, and only the registry, for each declared architecture of each selected variant. */
export function findHoldings(publisher: Publisher, plan: Plan): Promise<Holdings[]> {
  const slots = new Slots(READS_AT_ONCE);
  return allFinished(plan.variants.map(async (variant) => {
    const found = await allFinished(plan.project.architectures.map(async (arch) => {
      const image = await slots.run(() => findUnderAnyName(publisher, { plan, variant, arch }));
      return image ? [[arch, image] as const] : [];
    }));
    return { variant, images: new Map(found.flat()) };
  }));
}

function commonVersion({ variant, images }: Holdings): string | undefined {
  const versions = [...images].map(([arch, { labels }]) => ({ arch, version: labelOf(labels, "version") }));
  if (unique(versions.map(({ version }) => version)).length === 1) return versions[0]?.version;
  const each = versions.map(({ arch, version }) => `${arch} ${version ?? "none"}`).join(", ");
  log.warn(`:${variant.tag} has different versions (${each}), so its version tags get no list`);
  return undefined;
}

/** Writes a list under every tag of each variant, on the mirror too. Failures are left with the publisher. */
export async function publishLists(
  publisher: Publisher,
  { plan, holdings }: { plan: Plan; holdings: readonly Holdings[] },
): Promise<void> {
  const annotations = descriptionAnnotation(plan.project.metadata.description);
  const lists = await Promise.all(holdings.map(async (held) => ({
    variant: held.variant,
    tags: releaseTags(held.variant, commonVersion(held)),
    list: await makeList([...held.images.values()], annotations),
  })));
  checkTags(plan, lists);
  const { primary, skopeo } = publisher;
  await allFinished(lists.map(({ list }) => publisher.attempt(primary, () => skopeo.putList(primary, list))));
  if (!publisher.primaryIsSound) return;
  await allFinished(
    lists.flatMap(({ list, tags }) => [publisher.tag(list.digest, { tags }), publisher.tagMirror(list.digest, tags)]),
  );
}
