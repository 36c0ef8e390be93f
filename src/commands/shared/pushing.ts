import { allFinished } from "../../core/concurrency.ts";
import { checkVerdicts, type ImageJob, isHeld, openPublisher, publishImages } from "../../release/publishing.ts";
import { enforceAudit, reviewImages } from "../../pipeline/review.ts";
import type { ProjectRun } from "../../pipeline/run.ts";

/** Pushes images outside `ci-run`, where only the remembered verdicts stand between them and the registry. */
export async function pushImages(run: ProjectRun, { force, ...job }: ImageJob & { force: boolean }): Promise<void> {
  checkVerdicts(job.images, { force });
  const publisher = await openPublisher(run, job);
  const held = await allFinished(job.images.map((built) => isHeld(run, { built, publisher })));
  const images = job.images.filter((_, index) => !held[index]);
  const { fail } = run.plan.project.audit;
  const gate = force ? "never" : fail;
  // The findings can stop the push, or go into an attachment.
  const isAudited = fail !== "never" || publisher.options.destinations.documents.length > 0;
  const reviews = isAudited ? await reviewImages(run, { images, fail: gate }) : [];
  enforceAudit(reviews, gate);
  await publishImages(run, { ...job, images, publisher, reviews });
}
