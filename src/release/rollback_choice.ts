// Which release a rollback puts back.
import { type Arch, parseArch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { companionOf, earlierReleases, leaderOf, type ReleaseName, releaseNameOf, type Timeline } from "./history.ts";
import { labelOf } from "../plan/labels.ts";
import { archSuffix, releaseTags, versionTag } from "../plan/tags.ts";
import type { Images, VariantIn } from "./releases.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import { timelineOf } from "./timelines.ts";

const DIGEST = /^(sha256:[0-9a-f]{6,64}|[0-9a-f]{64})$/;

/** The images that the user has named, or else the one that comes before the latest release. */
type Wanted = ReadonlyMap<Arch, ReleaseName>;

function underVersionTag(
  { plan, variant, snapshot }: VariantIn,
  { version, arch }: { version: string; arch: Arch },
): Promise<PublishedImage | undefined> {
  const tag = releaseTags(variant, version).at(-1)!;
  return snapshot.variantImage({ tag, suffix: archSuffix(arch, plan.project), arch });
}

async function byDigest(
  { snapshot }: VariantIn,
  { hex, timelines }: { hex: string; timelines: readonly Timeline[] },
): Promise<Wanted> {
  const known = timelines.flatMap(({ entries }) => entries).find(({ digest }) => digest.startsWith(`sha256:${hex}`));
  const held = known || hex.length === 64 ? await snapshot.content(known?.digest ?? `sha256:${hex}`) : undefined;
  return new Map(held?.images.map((image) => [parseArch(image.config.architecture)!, releaseNameOf(image)]));
}

async function byVersion(
  where: VariantIn,
  { version, leader }: { version: string; leader: Timeline },
): Promise<Wanted> {
  const { arch, current, entries } = leader;
  const recorded = [...earlierReleases(leader), ...entries].find((entry) =>
    entry.digest !== current.digest && versionTag(entry.version ?? "") === versionTag(version)
  );
  const tagged = recorded ? undefined : await underVersionTag(where, { version, arch });
  const found = recorded ?? (tagged && releaseNameOf(tagged));
  return new Map(found && [[arch, found]]);
}

async function wantedOf(
  where: VariantIn,
  { to, timelines }: { to?: string; timelines: readonly Timeline[] },
): Promise<Wanted> {
  const name = `${where.plan.repository}:${where.variant.tag}`;
  const leader = leaderOf(timelines)!;
  if (to === undefined) {
    const [previous] = earlierReleases(leader);
    if (previous) return new Map([[leader.arch, previous]]);
    const lack = leader.entries.length > 0
      ? "no earlier release in its history"
      : "no history, which publish.history would keep";
    throw new Failure(`${name} has ${lack}; name a version or a digest with --to`);
  }
  const hex = DIGEST.exec(to)?.[0].replace("sha256:", "");
  const wanted = await (hex ? byDigest(where, { hex, timelines }) : byVersion(where, { version: to, leader }));
  if (wanted.size === 0) throw new Failure(`${name} has no release ${to}`);
  return wanted;
}

/** The image to put back for each architecture that is published now. `to` is a version or a digest. */
export async function chooseRestored(
  where: VariantIn,
  { current, to }: { current: Images; to?: string },
): Promise<Images> {
  const { plan, variant: { tag }, snapshot } = where;
  const timelines = await allFinished(
    [...current].map(([arch, image]) => timelineOf(snapshot, { variant: tag, arch, image })),
  );
  const named = await wantedOf(where, { to, timelines });
  const [first, wanted] = [...named][0]!;
  const leaving = (timelines.find(({ arch }) => arch === first) ?? timelines[0]!).current;
  const restored = await allFinished(timelines.map(async (timeline) => {
    const { arch } = timeline;
    const { digest } = named.get(arch) ?? companionOf(timeline, { wanted, leaving }) ?? {};
    const image = digest
      ? await snapshot.image(digest, arch)
      : wanted.version && await underVersionTag(where, { version: wanted.version, arch });
    if (!image) {
      throw new Failure(
        `${plan.repository} has no ${arch} image of ${wanted.version ?? wanted.digest}${digest ? " any more" : ""}`,
      );
    }
    const owner = labelOf(image.labels, "variant") ?? tag;
    if (owner !== tag) throw new Failure(`${to} is an image of the variant ${owner}, and not of ${tag}`);
    return [arch, image] as const;
  }));
  return new Map(restored);
}
