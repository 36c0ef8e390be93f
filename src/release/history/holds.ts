// Whether a build is on the list of withdrawn releases.

import { allFinished } from "../../core/concurrency.ts";
import { ignoreFailure } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { compareAppVersions } from "../../pkg/app_version.ts";
import type { BuiltImage } from "../../plan/built.ts";
import { isSameSource, type Origin, originOf, sourceHash } from "../../plan/origin.ts";
import { forArch, type PlannedTarget } from "../../plan/plan.ts";
import { isSameVersion } from "../../plan/tags.ts";
import { fingerprint } from "../../project/fingerprint.ts";
import { affecting, inputsOf } from "../../project/inputs.ts";
import type { WithdrawnImage } from "../../registry/schemas.ts";
import type { PublishedImage } from "../../registry/snapshot.ts";
import { changesSince } from "../../tools/git.ts";
import { ancestorAmong } from "../publish/direction.ts";
import type { VariantIn } from "../publish/releases.ts";
import { withdrawalsOf } from "./withdrawals.ts";
import { coversVersion, describeHold, type Hold, holdOf, isOfVariant } from "./withdrawn.ts";

/** A target, and the repository that it is published to. */
type TargetIn = PlannedTarget & Pick<VariantIn, "snapshot">;

/** Every run says that an image is held, because it gets no patches meanwhile. */
export function warnOfHold(label: string, hold: Hold): void {
  log.warn(`${label} is held: it was ${describeHold(hold)}. Publish a new source or version, or run dbuild resume`);
}

/** Whether the checkout has an entry's source; undefined if that cannot be told. Without a hash, git must tell. */
async function checkoutHas(entry: WithdrawnImage, { plan, target }: PlannedTarget): Promise<boolean | undefined> {
  const { dir } = plan.project;
  const inputs = await Promise.try(() => inputsOf(dir, forArch({ plan, target }, entry.arch))).catch(ignoreFailure);
  if (!inputs) return undefined;
  if (entry.source && sourceHash(await fingerprint(inputs)) === entry.source) return true;
  if (entry.source && !entry.isClean) return false;
  if (!isOfVariant(entry, { plan, variant: target.variant })) return false;
  const changed = await changesSince(dir, entry.revision ?? "");
  // The hash covers the arguments too, and git sees only the file that holds them.
  if (entry.source) return changed?.length === 0;
  return changed && affecting(inputs, changed).length === 0;
}

/** A clone that lags behind has another source too, and that is no fix. */
async function isEarlier(build: Origin, { entry, dir }: { entry: WithdrawnImage; dir: string }): Promise<boolean> {
  const ancestor = await ancestorAmong(dir, { ours: build, current: entry });
  return isSameVersion(entry, build) &&
    (ancestor ? ancestor === "ours" : (build.committed ?? NaN) < (entry.committed ?? NaN));
}

async function holdWhere(
  { plan, target: { variant, arch }, snapshot }: TargetIn,
  applies: (entry: WithdrawnImage) => Promise<boolean>,
): Promise<Hold | undefined> {
  const { images, rollbacks } = await withdrawalsOf({ plan, variant, snapshot });
  const found = await allFinished(images.map(applies));
  const entries = images.filter((_, index) => found[index]);
  const own = entries.filter((entry) => entry.arch === arch);
  return holdOf(own.length > 0 ? own : entries, rollbacks[variant.tag]?.restored[arch]);
}

/** The hold that keeps a built image from being published, if there is one. */
export function holdAgainst(
  { target, image }: BuiltImage,
  { plan, snapshot }: Omit<TargetIn, "target">,
): Promise<Hold | undefined> {
  const { dir, name } = plan.project;
  const build = originOf(name, image);
  return holdWhere({ plan, target, snapshot }, async (entry) => {
    const isOwn = isOfVariant(entry, { plan, variant: target.variant });
    if (!coversVersion(entry, build)) return false;
    // One commit holds the sources of all variants.
    if (isSameSource(entry, isOwn ? build : { source: build.source })) return true;
    if (isOwn && await isEarlier(build, { entry, dir })) return true;
    if (entry.source && build.source && entry.arch === target.arch) return false;
    return await checkoutHas(entry, { plan, target }) ?? isOwn;
  });
}

/** The hold that a build of the checkout would meet, unless it has a new version. `standing` is the published image. */
export function holdOnCheckout(where: TargetIn, standing: PublishedImage | undefined): Promise<Hold | undefined> {
  const { plan, target: { variant } } = where;
  const published = standing && originOf(plan.project.name, standing);
  return holdWhere(where, async (entry) => {
    const isOvertaken = published && compareAppVersions(published.version ?? "", entry.version ?? "") === 1;
    return !isOvertaken && (await checkoutHas(entry, where) ?? isOfVariant(entry, { plan, variant }));
  });
}
