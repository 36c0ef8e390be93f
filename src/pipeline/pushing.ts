import type { TestResult } from "../cit/result.ts";
import { hasWholePass, termsOf, testStateOf } from "../cit/verdicts.ts";
import { allFinished } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import { unique } from "../core/text.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Target } from "../plan/plan.ts";
import { cachedManifest, downloadSize } from "../registry/manifests.ts";
import { checkVerdicts, type ImageJob, isHeld, openPublisher, refuseFaults } from "../release/publish/publishing.ts";
import { repairVariants } from "../release/publish/repair.ts";
import { isTagOf } from "../release/publish/written_tags.ts";
import { builtIn, type TargetResult, whyOf } from "../report/outcome.ts";
import { Reporter } from "../report/reporter.ts";
import { faultsOfCheckout, whyStale } from "./changes.ts";
import { publishTested } from "./overtaking.ts";
import { enforceAudit, reviewImages } from "./review.ts";
import type { ProjectRun } from "./run.ts";
import type { StageInput } from "./stages.ts";
import { imageSubject, judgeResults, testImages, TestStage } from "./testing.ts";

/** The images that need a whole pass, and those of them that lack it. It warns of what is pushed all the same. */
async function needingPass(
  { plan, skips }: ProjectRun,
  { images, force }: { images: readonly BuiltImage[]; force: boolean },
): Promise<Record<"needing" | "lacking", BuiltImage[]>> {
  const [needing, lacking]: [BuiltImage[], BuiltImage[]] = [[], []];
  for (const built of images) {
    const { label, variant } = built.target;
    const isUntested = !hasWholePass(built, termsOf(plan, { variant, skips }));
    const stale = await whyStale(plan, built);
    // The directive speaks for the commit's source, which a stale image does not have.
    const excuse = force ? "--force was given" : !stale && skips.test;
    if (!excuse) needing.push(built);
    if (isUntested && !excuse) {
      log.info(`testing ${label} first, since no whole pass is on record`);
      lacking.push(built);
      continue;
    }
    if (stale) log.warn(`${stale}, and is pushed without that change`);
    if (isUntested && testStateOf(built) !== "failed") log.warn(`${label} is pushed without a whole test: ${excuse}`);
  }
  return { needing, lacking };
}

/** The whole test, outside `ci-run`. */
function testWhole(run: ProjectRun, { images, failOnWarning }: ImageJob): Promise<TestResult[]> {
  const { plan: { project }, hosts } = run;
  const reporter = new Reporter({}, project.dir);
  reporter.name = project.name;
  // AppJail cannot be driven on another host, and a push has no --backend with which to say so.
  const backend = hosts.engines.some(({ connection }) => connection) ? "podman" : undefined;
  return reporter.during(() => testImages(run, { images, reporter, backend, failOnWarning, mustBeWhole: true }));
}

/** Pushes images outside `ci-run`. */
export async function pushImages(run: ProjectRun, { force, ...job }: ImageJob & { force: boolean }): Promise<void> {
  for (const built of job.images) refuseFaults(run.plan, built, await faultsOfCheckout(run.plan, built));
  checkVerdicts(job.images, { force });
  const publisher = await openPublisher(run, job);
  const snapshot = publisher.snapshot();
  const held = await allFinished(job.images.map((built) => isHeld(run, { built, snapshot })));
  const images = job.images.filter((_, index) => !held[index]);
  const { needing, lacking } = await needingPass(run, { images, force });
  const test = (images: readonly BuiltImage[]): Promise<TestResult[]> => testWhole(run, { ...job, images });
  const tests = lacking.length > 0 ? await test(lacking) : [];
  const { fail } = run.plan.project.audit;
  const gate = force ? "never" : fail;
  // The findings can stop the push, or go into an attachment.
  const isAudited = fail !== "never" || publisher.options.destinations.documents.length > 0;
  const reviews = isAudited ? await reviewImages(run, { images, fail: gate }) : [];
  enforceAudit(reviews, gate);
  await publishTested(run, { ...job, images, publisher, reviews }, { images: needing, tests, testAgain: test });
}

/** Publishing has just read the new manifest, and the review has read the old one. */
function downloadOf({ built, review }: TargetResult, moved: readonly { digest: string }[]): number | undefined {
  const before = review?.difference?.before?.manifest;
  const after = moved.map(({ digest }) => cachedManifest(digest)).find((manifest) =>
    manifest?.config?.digest === `sha256:${built?.image.id}`
  );
  return before && after && downloadSize(before, after);
}

/** A second test in `ci-run`, whose results take the place of the first. */
async function testAgain(input: StageInput, images: readonly BuiltImage[]): Promise<void> {
  const { run, test, targets, reporter, builtParents } = input;
  const again = targets.filter(({ built }) => built && images.includes(built));

  await using stage = new TestStage(run, { ...test, builtParents, mustBeWhole: true });
  await allFinished(again.map(async (own) => {
    own.tests = await stage.test(imageSubject(run, own.built!));
    if (own.tests.some(({ passed }) => !passed)) own.outcome = "failed";
  }));
  const text = "A test was run again, since the first had not compared its image with the current release.";
  await judgeResults(reporter, again.flatMap(({ tests }) => tests)).finally(() => reporter.addSections([[{ text }]]));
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
    const job = { ...publish, publisher };
    if (images.length > 0) {
      await publishTested(run, { ...job, images, reviews, reasonOf, withList: true }, {
        images: run.skips.test ? [] : images,
        tests: passed.flatMap(({ tests }) => tests),
        testAgain: (overtaken) => testAgain(input, overtaken),
      });
    }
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
