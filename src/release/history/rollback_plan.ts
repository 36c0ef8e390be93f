// Finds what a rollback puts back, and what it withdraws.

import type { Arch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { taggedImage } from "../../inventory/lookup.ts";
import { compareAppVersions } from "../../pkg/app_version.ts";
import { labelOf } from "../../core/labels.ts";
import { archSuffix, isSameVersion, releaseTag } from "../../plan/tags.ts";
import type { Withdrawals } from "../../registry/schemas.ts";
import type { PublishedImage } from "../../registry/snapshot.ts";
import { earlierReleases } from "./history.ts";
import { isBookkeepingTag, previousTag, usableHistory } from "./records.ts";
import { type Images, inPlaceOf, type VariantIn } from "../publish/releases.ts";
import { alongside, beforeLatest, type Candidate, passedOver, type Timeline } from "./rollback_choice.ts";
import { rememberedImage } from "./withdrawals.ts";

const TYPED_DIGEST = /^(sha256:[0-9a-f]{6,64}|[0-9a-f]{64})$/;

/** What the user has asked for. */
export interface RollbackRequest {
  /** A version or a digest. By default, the previous release. */
  readonly to?: string;
  /** By default, every architecture. */
  readonly arch?: Arch;
}

/** A variant as it is published now. */
type Published = VariantIn & { readonly list: Withdrawals; readonly current: Images };

/** Where one architecture goes. Without `restored`, it has no earlier image. */
interface RollbackStep {
  readonly arch: Arch;
  readonly restored?: PublishedImage;
  readonly withdrawn: readonly Candidate[];
}

function candidateOf({ plan }: VariantIn, image: PublishedImage): Candidate {
  const builtAt = Date.parse(image.config.created ?? "") || 0;
  return { ...rememberedImage(plan.project.name, image), arch: image.arch, builtAt };
}

async function timelineOf(where: Published, image: PublishedImage): Promise<Timeline> {
  const { arch } = image;
  const { plan, snapshot, variant, list } = where;
  const entries = earlierReleases(await usableHistory(snapshot, { variant: variant.tag, arch }), image.manifest.digest);
  const earlier = await allFinished(entries.map(async ({ digest, version, revision, time }): Promise<Candidate> => {
    const found = await snapshot.image(digest, arch);
    return found ? candidateOf(where, found) : { arch, digest, version, revision, builtAt: Date.parse(time) };
  }));
  const current = candidateOf(where, image);
  const kept = !plan.project.publish.history && await snapshot.image(previousTag({ variant: variant.tag, arch }), arch);
  // After a rollback, that tag may hold the current image or a later one.
  const previous = (kept ? [candidateOf(where, kept)] : []).filter(({ digest, builtAt }) =>
    builtAt <= current.builtAt && ![current, ...earlier].some((known) => known.digest === digest)
  );
  const isWithdrawn = ({ digest }: Candidate): boolean => list.images.some((entry) => entry.digest === digest);
  return [current, ...[...previous, ...earlier].filter((candidate) => !isWithdrawn(candidate))];
}

async function underVersionTag(where: VariantIn, arch: Arch, version?: string): Promise<Candidate | undefined> {
  const image = version && await taggedImage(where, arch, releaseTag(where.variant, version));
  return image ? candidateOf(where, image) : undefined;
}

/** The images that `--to` names: one, or those of a list. */
async function namedBy(to: string, timelines: readonly Timeline[], where: Published): Promise<Candidate[]> {
  const hex = TYPED_DIGEST.exec(to)?.[0].replace("sha256:", "");
  if (hex) {
    const known = [...timelines.flat(), ...where.list.images].find(({ digest }) => digest.startsWith(`sha256:${hex}`));
    if (!known && hex.length < 64) return [];
    const content = await where.snapshot.content(known?.digest ?? `sha256:${hex}`);
    return (content?.images ?? []).map((image) => candidateOf(where, image));
  }
  const isWanted = (image: Candidate): boolean => isSameVersion(image, { version: to });
  const behind = timelines.filter(([current]) => !isWanted(current));
  const newestFirst = (behind.length > 0 ? behind : timelines).toSorted(([a], [b]) => b.builtAt - a.builtAt);
  for (const [{ arch }, ...earlier] of newestFirst) {
    const found = earlier.find(isWanted) ?? await underVersionTag(where, arch, to);
    if (found) return [found];
  }
  return [];
}

async function chosenAmong(
  timelines: readonly Timeline[],
  { to, ...where }: Published & RollbackRequest,
): Promise<(Candidate | undefined)[]> {
  const { plan, variant, snapshot, current } = where;
  const name = `${plan.repository}:${variant.tag}`;
  const named = to === undefined ? [] : await namedBy(to, timelines, where);
  if (to !== undefined && !named[0]) throw new Failure(`${name} has no release ${to}`);
  const found = named[0] ? alongside(named[0], timelines) : beforeLatest(timelines);
  const leader = named[0] ?? found.find((image, index) => image && image !== timelines[index]![0]);
  const chosen = await allFinished(timelines.map(async ([own, ...earlier], index) => {
    const { arch } = own;
    const image = named.find((image) => image.arch === arch) ?? found[index];
    if (image) return image;
    const tagged = leader && await underVersionTag(where, arch, leader.version);
    if (tagged && (to !== undefined || tagged.digest !== own.digest)) return tagged;
    if (leader && earlier.some(({ builtAt }) => builtAt < leader.builtAt)) {
      throw new Failure(`${name} has no ${arch} image of ${to}; roll each architecture back by itself, with --arch`);
    }
    return undefined;
  }));
  if (named[0]) return chosen;
  const histories = await allFinished(
    timelines.map(([{ arch }]) => usableHistory(snapshot, { variant: variant.tag, arch })),
  );
  const isUnrecorded = histories.some(({ length }, index) => length === 0 && !chosen[index]);
  if (!isUnrecorded && chosen.filter((image) => !image).length < current.size) return chosen;
  const lack = isUnrecorded
    ? "no history that dbuild can read, and no other record of an earlier release"
    : "no earlier release in its history";
  throw new Failure(`${name} has ${lack}; name a version or a digest with --to`);
}

/** The releases between two versions, by their tags. The history may lack them. */
async function versionsBetween(where: VariantIn, { from, to }: Record<"from" | "to", Candidate>): Promise<Candidate[]> {
  const { plan, variant, snapshot } = where;
  const sample = releaseTag(variant, "0") + archSuffix(from.arch, plan.project);
  const [before = "", after = ""] = sample.split(/0(.*)/);
  const versions = (await snapshot.client.tags())
    .filter((tag) => tag.startsWith(before) && tag.endsWith(after) && !isBookkeepingTag(tag))
    .map((tag) => tag.slice(before.length, tag.length - after.length))
    .filter((version) =>
      compareAppVersions(version, to.version ?? "") === 1 && compareAppVersions(version, from.version ?? "") === -1
    );
  const found = await allFinished(versions.map(async (version) => {
    const image = await underVersionTag(where, from.arch, version);
    return image && isSameVersion(image, { version }) && image.builtAt >= to.builtAt ? [image] : [];
  }));
  return found.flat();
}

/** Where each published architecture goes. */
export async function planSteps(where: Published & RollbackRequest): Promise<RollbackStep[]> {
  const { plan, variant: { tag }, snapshot, list, current, to } = where;
  const selected = [...current.values()].filter(({ arch }) => arch === (where.arch ?? arch));
  if (selected.length === 0) throw new Failure(`${plan.repository}:${tag} is not published for ${where.arch}`);
  const timelines = await allFinished(selected.map((image) => timelineOf(where, image)));
  const chosen = await chosenAmong(timelines, where);
  const steps = await allFinished(timelines.map(async (timeline, index): Promise<RollbackStep> => {
    const [[from], wanted] = [timeline, chosen[index]];
    const { arch } = from;
    const withdrawn = passedOver(timeline, wanted);
    if (!wanted) return { arch, withdrawn };
    const restored = await snapshot.image(wanted.digest, arch);
    if (!restored) {
      throw new Failure(`${plan.repository} has no ${arch} image of ${wanted.version ?? wanted.digest} any more`);
    }
    const owner = labelOf(restored.labels, "variant") ?? tag;
    if (owner !== tag) throw new Failure(`${to} is an image of the variant ${owner}, and not of ${tag}`);
    if (list.images.some(({ digest }) => digest === wanted.digest)) {
      throw new Failure(`${to ?? wanted.version} is withdrawn; run dbuild resume first if it is good after all`);
    }
    const between = withdrawn.length > 0 && !isSameVersion(from, wanted)
      ? await versionsBetween(where, { from, to: wanted })
      : [];
    const unlisted = between.filter(({ digest }) => !withdrawn.some((image) => image.digest === digest));
    return { arch, restored: inPlaceOf(current.get(arch)!, restored), withdrawn: [...withdrawn, ...unlisted] };
  }));
  return [...current].map(([arch, restored]) =>
    steps.find((step) => step.arch === arch) ?? { arch, restored, withdrawn: [] }
  );
}
