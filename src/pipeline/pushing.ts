import { hasWholePass, termsOf, testStateOf } from "../cit/verdicts.ts";
import { allFinished } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import type { BuiltImage } from "../plan/built.ts";
import {
  checkVerdicts,
  type ImageJob,
  isHeld,
  openPublisher,
  publishImages,
  refuseFaults,
} from "../release/publish/publishing.ts";
import { Reporter } from "../report/reporter.ts";
import { faultsOfCheckout, whyStale } from "./changes.ts";
import { enforceAudit, reviewImages } from "./review.ts";
import type { ProjectRun } from "./run.ts";
import { testImages } from "./testing.ts";

/** Gives the whole test to the images that still need it. */
async function requireWholePass(
  run: ProjectRun,
  { images, force, failOnWarning }: ImageJob & { force: boolean },
): Promise<void> {
  const { plan, skips, builders } = run;
  const due: BuiltImage[] = [];
  for (const built of images) {
    const { label, variant } = built.target;
    const hasPass = hasWholePass(built, termsOf(plan, { variant, skips }));
    const stale = await whyStale(plan, built);
    // The directive speaks for the commit's source, which a stale image does not have.
    const excuse = force ? "--force was given" : !stale && skips.test;
    if (!hasPass && !excuse) {
      due.push(built);
      continue;
    }
    if (stale) log.warn(`${stale}, and is pushed without that change`);
    if (!hasPass && testStateOf(built) !== "failed") log.warn(`${label} is pushed without a whole test: ${excuse}`);
  }
  if (due.length === 0) return;
  log.info(`testing ${due.map(({ target }) => target.label).join(", ")} first, since no whole pass is on record`);
  const reporter = new Reporter({}, plan.project.dir);
  reporter.name = plan.project.name;
  // AppJail cannot be driven on another host, and a push has no --backend with which to say so.
  const backend = builders.engines.some(({ connection }) => connection) ? "podman" : undefined;
  await reporter.during(() => testImages(run, { images: due, reporter, backend, failOnWarning, mustBeWhole: true }));
}

/** Pushes images outside `ci-run`. */
export async function pushImages(run: ProjectRun, { force, ...job }: ImageJob & { force: boolean }): Promise<void> {
  for (const built of job.images) refuseFaults(run.plan, built, await faultsOfCheckout(run.plan, built));
  checkVerdicts(job.images, { force });
  const publisher = await openPublisher(run, job);
  const held = await allFinished(job.images.map((built) => isHeld(run, { built, publisher })));
  const images = job.images.filter((_, index) => !held[index]);
  await requireWholePass(run, { ...job, force, images });
  const { fail } = run.plan.project.audit;
  const gate = force ? "never" : fail;
  // The findings can stop the push, or go into an attachment.
  const isAudited = fail !== "never" || publisher.options.destinations.documents.length > 0;
  const reviews = isAudited ? await reviewImages(run, { images, fail: gate }) : [];
  enforceAudit(reviews, gate);
  await publishImages(run, { ...job, images, publisher, reviews });
}
