import { testStateOf } from "../cit/verdicts.ts";
import { inBackground } from "../core/concurrency.ts";
import { Failures } from "../core/errors.ts";
import { writeFile } from "../core/files.ts";
import { log, print, toJson } from "../core/log.ts";
import type { BuiltImage } from "../plan/built.ts";
import { checkComplete, findHoldings, isReady, listParcels } from "../publish/lists.ts";
import { imageParcel, type Parcel, type Publication } from "../publish/publication.ts";
import { Publisher } from "../publish/publisher.ts";
import { pushedDigest } from "../publish/pushed.ts";
import { planReleases } from "../publish/release.ts";
import { hostOf } from "../registry/credentials.ts";
import { RegistryConnection } from "../registry/connection.ts";
import { summarise } from "../report/step_summary.ts";
import { tagImage } from "../tools/podman/images.ts";
import type { Signing } from "../tools/skopeo.ts";
import type { Review } from "./review.ts";
import type { ProjectRun } from "./run.ts";

/** How to publish. */
export interface PublishSettings {
  readonly signing?: Signing;
  /** The file that lists what was pushed. */
  readonly json?: string;
  readonly attach?: boolean;
  readonly failOnWarning?: boolean;
}

function attaches({ plan }: ProjectRun, { attach }: PublishSettings): boolean {
  return Boolean(attach || plan.project.publish.attach);
}

/** Starts to connect to the project's registry, so that this overlaps with finding the images. */
export function connectEarly({ plan: { registry }, session }: ProjectRun): void {
  if (registry.known) inBackground(RegistryConnection.named(hostOf(registry.prefix)).challenge(session.signal));
}

/** Makes the publisher, and checks its tools and key. */
export function openPublisher(run: ProjectRun, settings: PublishSettings): Promise<Publisher> {
  const { plan, builders, session, skips } = run;
  const isMultiArch = plan.project.architectures.length > 1;
  return Publisher.open(plan, {
    ...settings,
    session,
    local: builders.engines.find(({ connection }) => !connection),
    skipMirror: skips["push:dockerhub"],
    needsAccess: isMultiArch ? "a multi-architecture image" : attaches(run, settings) ? "attaching" : undefined,
  });
}

/** Publishes, and then tells what moved: also when it failed or was stopped. */
async function publish(
  publisher: Publisher,
  { json, publication }: PublishSettings & { publication: Publication },
): Promise<void> {
  try {
    await publisher.publish(publication);
  } finally {
    const pushed = publisher.ledger.published;
    if (json) writeFile(json, toJson({ pushed }));
    summarise("Pushed", [["Reference", "Digest"], ...pushed.map(({ reference, digest }) => [reference, digest])]);
    for (const { reference, digest } of pushed) print(`${reference}@${digest}`);
  }
}

/** What to publish of built images. */
export interface ImageJob extends PublishSettings {
  readonly images: readonly BuiltImage[];
  /** Whether to also make the lists of those variants that then have every architecture. */
  readonly withLists?: boolean;
  readonly reviews?: readonly Review[];
}

/** Publishes built images, and returns them with their tags and digests. */
export async function publishImages(
  run: ProjectRun,
  { publisher, ...job }: ImageJob & { publisher: Publisher },
): Promise<readonly Parcel[]> {
  const { plan } = run;
  const { images } = job;
  const parcels = planReleases(plan, images).map(imageParcel);
  const describe = attaches(run, job)
    ? await (await import("./attachments.ts")).prepareAttachments(run, job)
    : undefined;
  const lists = async (uploaded: readonly Parcel[]): Promise<Parcel[]> => {
    const holdings = await findHoldings(publisher.primary, { plan, uploaded });
    return listParcels(plan, holdings.filter((held) => isReady(held, { plan, built: images })));
  };
  const hasLists = job.withLists && plan.project.architectures.length > 1;
  await publish(publisher, { ...job, publication: { parcels, describe, lists: hasLists ? lists : undefined } });
  for (const { release, digest } of parcels) {
    if (release) pushedDigest(plan.repository, release.image.id).write(digest!);
  }
  return parcels;
}

/** Refuses images whose latest test failed, and points out those that have had none. */
export function checkVerdicts(images: readonly BuiltImage[], { force }: { force: boolean }): void {
  const refused = images.flatMap(({ target: { label }, image }) => {
    const standing = testStateOf(image.id);
    if (standing === "untested") log.warn(`${label} has not been tested`);
    if (standing === "failed" && force) log.warn(`${label} failed its test, and is pushed because of --force`);
    if (standing !== "failed" || force) return [];
    return [{ message: `${label} failed its test, so nothing is pushed; fix it and test again, or pass --force` }];
  });
  if (refused.length > 0) throw new Failures(refused);
}

/** Audits the images if the findings can stop the push, or go into an attachment. */
async function auditBeforePush(run: ProjectRun, job: ImageJob & { force: boolean }): Promise<Review[] | undefined> {
  const { fail } = run.plan.project.audit;
  if (fail === "never" && !attaches(run, job)) return undefined;
  const { enforceAudit, reviewImages } = await import("./review.ts");
  const gate = job.force ? "never" : fail;
  const reviews = await reviewImages(run, { ...job, fail: gate });
  enforceAudit(reviews, gate);
  return reviews;
}

/** Pushes images outside `ci-run`, where only the remembered verdicts stand between them and the registry. */
export async function pushImages(
  run: ProjectRun,
  { force, ...job }: ImageJob & { force: boolean },
): Promise<void> {
  checkVerdicts(job.images, { force });
  const publisher = await openPublisher(run, job);
  await publishImages(run, { ...job, publisher, reviews: await auditBeforePush(run, { ...job, force }) });
}

/** Gives images their final tags in the store that holds them. */
export async function promoteImages({ plan }: ProjectRun, images: readonly BuiltImage[]): Promise<void> {
  for (const { engine, image, tags, bareTags } of planReleases(plan, images)) {
    const references = [...tags, ...bareTags].map((tag) => `${plan.repository}:${tag}`);
    await tagImage(engine, image.id, references);
    references.forEach((reference) => print(reference));
  }
}

/** Makes the lists from whatever the registry holds. A missing architecture moves nothing, unless that is allowed. */
export async function makeLists(run: ProjectRun, settings: PublishSettings & { allowPartial: boolean }): Promise<void> {
  const { plan } = run;
  if (plan.project.architectures.length < 2) {
    return log.info("no lists are needed: the project declares one architecture");
  }
  const publisher = await openPublisher(run, settings);
  const holdings = await findHoldings(publisher.primary, { plan });
  checkComplete(plan, { holdings, allowPartial: settings.allowPartial });
  const lists = listParcels(plan, holdings);
  await publish(publisher, { ...settings, publication: { parcels: [], lists: () => Promise.resolve(lists) } });
}
