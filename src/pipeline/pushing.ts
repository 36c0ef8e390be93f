import type { TestResult } from "../cit/result.ts";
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
import { layersOf, type Snapshot } from "../registry/snapshot.ts";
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
import { builtIn, type TargetResult, whyOf } from "../report/outcome.ts";
import { Reporter } from "../report/reporter.ts";
import { faultsOfCheckout, whyStale } from "./changes.ts";
import { enforceAudit, reviewImages } from "./review.ts";
import type { ProjectRun } from "./run.ts";
import type { StageInput } from "./stages.ts";
import { imageSubject, judgeResults, testImages, TestStage } from "./testing.ts";

const OVERTAKEN = "another release has been published since its test";

/** Whether one of an image's tags holds a release that its test has not seen. A pass says nothing of that one's data. */
async function isOvertaken(
  { plan, skips }: ProjectRun,
  { built, tests = [], snapshot }: { built: BuiltImage; tests?: readonly TestResult[]; snapshot?: Snapshot },
): Promise<boolean> {
  if (skips.upgrade || !snapshot) return false;
  const { variant, arch } = built.target;
  const published = await allFinished(
    releaseTags(variant, built.image.version).map((tag) =>
      taggedImage({ plan, variant, snapshot }, arch, tag).catch(ignoreMalformed)
    ),
  );
  // The tests of this run count even where their verdicts cannot be stored.
  const seen = tests.flatMap(({ comparedWith = [] }) => comparedWith);
  return published.filter((image) => image !== undefined).some((image) => {
    const id = hexOf(image.manifest.config!.digest);
    return !seen.includes(id) && !isTestedAgainst(built, { id, layers: layersOf(image) });
  });
}

/** Gives the whole test to the images that still need it. */
async function requireWholePass(
  run: ProjectRun,
  { images, force, failOnWarning, snapshot }: ImageJob & { force: boolean; snapshot?: Snapshot },
): Promise<void> {
  const { plan, skips, hosts } = run;
  const due: BuiltImage[] = [];
  const reasons = await allFinished(images.map(async (built) => {
    if (!hasWholePass(built, termsOf(plan, { variant: built.target.variant, skips }))) {
      return "no whole pass is on record";
    }
    return await isOvertaken(run, { built, snapshot }) && OVERTAKEN;
  }));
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
  const snapshot = publisher.snapshot();
  const held = await allFinished(job.images.map((built) => isHeld(run, { built, snapshot })));
  const images = job.images.filter((_, index) => !held[index]);
  await requireWholePass(run, { ...job, force, images, snapshot });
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

/** Gives a second test to the images that another run has overtaken. Refusing them would keep the newer commit out. */
async function testOvertaken(
  { run, test, reporter, builtParents, publisher }: StageInput,
  passed: readonly TargetResult[],
): Promise<void> {
  const snapshot = publisher?.snapshot();
  const found = await allFinished(
    passed.map(({ built, tests }) => isOvertaken(run, { built: built!, tests, snapshot })),
  );
  const overtaken = passed.filter((_, index) => found[index]);
  if (overtaken.length === 0) return;
  await using stage = new TestStage(run, { ...test, builtParents, mustBeWhole: true });
  await allFinished(overtaken.map(async (own) => {
    log.info(`testing ${own.target?.label} again, since ${OVERTAKEN}`);
    own.tests = await stage.test(imageSubject(run, own.built!));
    if (own.tests.some(({ passed }) => !passed)) own.outcome = "failed";
  }));
  await judgeResults(reporter, overtaken.flatMap(({ tests }) => tests));
}

/** The push of `ci-run`. An image is `published` once one of its tags has moved, whatever fails afterwards. */
export async function pushPassed(input: StageInput): Promise<void> {
  const { run, publish, publisher, targets } = input;
  if (!publisher) throw new Error("the push stage runs without a publisher");
  const { passed = [], kept = [] } = Object.groupBy(targets, ({ outcome }) => outcome === "passed" ? "passed" : "kept");
  const images = builtIn(passed);
  const reviews = targets.flatMap(({ review }) => review ?? []);
  const reasonOf = (target: Target): string | undefined =>
    passed.filter((own) => own.target === target && own.reasons.length > 0).map(whyOf)[0];
  const repaired = publisher.written.movedTags.map(({ digest }) => digest);
  try {
    if (run.skips.test) checkVerdicts(images, { force: false });
    else await testOvertaken(input, passed);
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
