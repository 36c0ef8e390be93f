import { hasWholePass, isTestedAgainst, termsOf, testStateOf } from "../cit/verdicts.ts";
import { allFinished } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import { unique } from "../core/text.ts";
import { taggedImage } from "../inventory/lookup.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Target } from "../plan/plan.ts";
import { releaseTags } from "../plan/tags.ts";
import { cachedManifest, downloadSize, hexOf } from "../registry/manifests.ts";
import { ignoreMalformed } from "../registry/schemas.ts";
import { layersOf, type PublishedImage } from "../registry/snapshot.ts";
import type { Publisher } from "../release/publish/publisher.ts";
import {
  checkVerdicts,
  type ImageJob,
  isHeld,
  openPublisher,
  publishImages,
  refuseFaults,
} from "../release/publish/publishing.ts";
import { repairVariants } from "../release/publish/repair.ts";
import { isTagOf } from "../release/publish/written_tags.ts";
import { ownSnapshot } from "../release/published.ts";
import { builtIn, type TargetResult, whyOf } from "../report/outcome.ts";
import { Reporter } from "../report/reporter.ts";
import { faultsOfCheckout, whyStale } from "./changes.ts";
import { enforceAudit, reviewImages } from "./review.ts";
import type { ProjectRun } from "./run.ts";
import type { StageInput } from "./stages.ts";
import { testImages } from "./testing.ts";

/** Why an image needs the whole test, if it does. A pass says nothing of the data of a release that came after it. */
async function whyUntested(run: ProjectRun, built: BuiltImage, { options }: Publisher): Promise<string | undefined> {
  const { plan, skips } = run;
  const { variant, arch } = built.target;
  if (!hasWholePass(built, termsOf(plan, { variant, skips }))) return "no whole pass is on record";
  if (skips.upgrade || !options.canRead) return undefined;
  const where = { plan, variant, snapshot: ownSnapshot(run) };
  const published = await allFinished(
    releaseTags(variant, built.image.version).map((tag) => taggedImage(where, arch, tag).catch(ignoreMalformed)),
  );
  const isNew = (image?: PublishedImage): boolean =>
    !!image && !isTestedAgainst(built, { id: hexOf(image.manifest.config!.digest), layers: layersOf(image) });
  return published.some(isNew) ? "another release has been published since its test" : undefined;
}

/** Gives the whole test to the images that still need it. */
async function requireWholePass(
  run: ProjectRun,
  { images, force, failOnWarning, publisher }: ImageJob & { force: boolean; publisher: Publisher },
): Promise<void> {
  const { plan, skips, hosts } = run;
  const due: BuiltImage[] = [];
  const reasons = await allFinished(images.map((built) => whyUntested(run, built, publisher)));
  for (const [index, built] of images.entries()) {
    const [{ label }, untested] = [built.target, reasons[index]];
    const stale = await whyStale(plan, built);
    // The directive speaks for the commit's source, which a stale image does not have.
    const excuse = force ? "--force was given" : !stale && skips.test;
    if (untested && !excuse) {
      log.info(`testing ${label} first, since ${untested}`);
      due.push(built);
      continue;
    }
    if (stale) log.warn(`${stale}, and is pushed without that change`);
    if (untested && testStateOf(built) !== "failed") log.warn(`${label} is pushed without a whole test: ${excuse}`);
  }
  if (due.length === 0) return;

  const reporter = new Reporter({}, plan.project.dir);
  reporter.name = plan.project.name;
  // AppJail cannot be driven on another host, and a push has no --backend with which to say so.
  const backend = hosts.engines.some(({ connection }) => connection) ? "podman" : undefined;
  await reporter.during(() => testImages(run, { images: due, reporter, backend, failOnWarning, mustBeWhole: true }));
}

/** Pushes images outside `ci-run`. */
export async function pushImages(run: ProjectRun, { force, ...job }: ImageJob & { force: boolean }): Promise<void> {
  for (const built of job.images) refuseFaults(run.plan, built, await faultsOfCheckout(run.plan, built));
  checkVerdicts(job.images, { force });
  const publisher = await openPublisher(run, job);
  const held = await allFinished(job.images.map((built) => isHeld(run, { built, publisher })));
  const images = job.images.filter((_, index) => !held[index]);
  await requireWholePass(run, { ...job, force, images, publisher });
  const { fail } = run.plan.project.audit;
  const gate = force ? "never" : fail;
  // The findings can stop the push, or go into an attachment.
  const isAudited = fail !== "never" || publisher.options.destinations.documents.length > 0;
  const reviews = isAudited ? await reviewImages(run, { images, fail: gate }) : [];
  enforceAudit(reviews, gate);
  await publishImages(run, { ...job, images, publisher, reviews });
}

/** Publishing has just read the new manifest, and the review has read the old one. */
function downloadOf({ built, review }: TargetResult, moved: readonly { digest: string }[]): number | undefined {
  const before = review?.difference?.before?.manifest;
  const after = moved.map(({ digest }) => cachedManifest(digest)).find((manifest) =>
    manifest?.config?.digest === `sha256:${built?.image.id}`
  );
  return before && after && downloadSize(before, after);
}

/** The push of `ci-run`. An image is `published` once one of its tags has moved, whatever fails afterwards. */
export async function pushPassed({ run, publish, publisher, targets }: StageInput): Promise<void> {
  if (!publisher) throw new Error("the push stage runs without a publisher");
  const { passed = [], kept = [] } = Object.groupBy(targets, ({ outcome }) => outcome === "passed" ? "passed" : "kept");
  const images = builtIn(passed);
  const reviews = targets.flatMap(({ review }) => review ?? []);
  const reasonOf = (target: Target): string | undefined =>
    passed.filter((own) => own.target === target && own.reasons.length > 0).map(whyOf)[0];
  const repaired = publisher.written.movedTags.map(({ digest }) => digest);
  try {
    if (run.skips.test) checkVerdicts(images, { force: false });
    const job = { ...publish, publisher };
    if (images.length > 0) await publishImages(run, { ...job, images, reviews, reasonOf, withList: true });
    // The published image stays, and its release may be incomplete.
    await repairVariants(run, { ...job, variants: unique(builtIn(kept).map(({ target }) => target.variant)) });
  } finally {
    const moved = publisher.written.movedTags.filter(({ digest }) => !repaired.includes(digest));
    for (const own of passed.filter(({ target }) => moved.some((tag) => isTagOf(target, tag)))) {
      own.outcome = "published";
      own.download = downloadOf(own, moved);
    }
  }
}
