import { standingOf } from "../cit/verdicts.ts";
import { Failures, Interrupted } from "../core/errors.ts";
import { writeFile } from "../core/files.ts";
import { log, print, toJson } from "../core/log.ts";
import type { Built } from "../plan/built.ts";
import { labelOf } from "../plan/labels.ts";
import { findHoldings, type Holdings, publishLists } from "../publish/lists.ts";
import { Publisher } from "../publish/publisher.ts";
import { pushReleases } from "../publish/push.ts";
import { planReleases } from "../publish/release.ts";
import { summarise } from "../report/step_summary.ts";
import { tagImage } from "../tools/podman/images.ts";
import type { Signing } from "../tools/skopeo.ts";
import type { Run } from "./run.ts";

/** How to publish. */
export interface PublishSettings {
  readonly signing?: Signing;
  /** The file that lists what was pushed. */
  readonly json?: string;
}

/** Makes the publisher, and checks its tools and key. `forLists` says that lists will be made. */
export async function openPublisher(
  run: Run,
  { signing, forLists }: PublishSettings & { forLists?: boolean },
): Promise<Publisher> {
  const { plan, builders, session, skips } = run;
  const privilege = builders.engines.find(({ connection }) => !connection)?.privilege ?? [];
  const publisher = new Publisher(plan, { session, privilege, signing, skipMirror: skips["push:dockerhub"] });
  const isRemote = builders.engines.some(({ connection }) => connection);
  const isMultiArch = forLists || plan.project.architectures.length > 1;
  await publisher.check(isMultiArch ? "a multi-architecture image" : isRemote ? "a remote host" : undefined);
  return publisher;
}

/** Runs `work`, and then tells what moved: also when it failed or was stopped. */
export async function publish<T>(
  publisher: Publisher,
  { json, work }: PublishSettings & { work(): Promise<T> },
): Promise<T> {
  let result: T;
  try {
    result = await work();
  } catch (error) {
    if (error instanceof Interrupted || publisher.published.length > 0) log.warn(publisher.account);
    throw error;
  } finally {
    // A bare tag may have been an image first and then a list. The last word counts.
    const pushed = [...new Map(publisher.published.map((moved) => [moved.reference, moved])).values()]
      .sort((a, b) => a.reference < b.reference ? -1 : 1);
    if (json) writeFile(json, toJson({ pushed }));
    summarise("Pushed", [["Reference", "Digest"], ...pushed.map(({ reference, digest }) => [reference, digest])]);
    for (const { reference, digest } of pushed) print(`${reference}@${digest}`);
  }
  publisher.finish();
  return result;
}

/** Refuses images whose latest test failed, and points out those that have had none. */
export function checkVerdicts(images: readonly Built[], { force }: { force: boolean }): void {
  const refused = images.flatMap(({ target: { label }, image }) => {
    const standing = standingOf(image.id);
    if (standing === "untested") log.warn(`${label} has not been tested`);
    if (standing === "failed" && force) log.warn(`${label} failed its test, and is pushed because of --force`);
    if (standing !== "failed" || force) return [];
    return [{ message: `${label} failed its test, so nothing is pushed; mend it and test again, or pass --force` }];
  });
  if (refused.length > 0) throw new Failures(refused);
}

/** Pushes images outside `ci-run`, where only the remembered verdicts stand between them and the registry. */
export async function pushImages(
  run: Run,
  { images, force, ...settings }: PublishSettings & { images: readonly Built[]; force: boolean },
): Promise<void> {
  checkVerdicts(images, { force });
  const releases = planReleases(run.plan, images);
  const publisher = await openPublisher(run, settings);
  await publish(publisher, { ...settings, work: () => pushReleases(publisher, releases) });
}

/** Gives images their final tags in the store that holds them. */
export async function promoteImages({ plan }: Run, images: readonly Built[]): Promise<void> {
  for (const { engine, image, tags, bareTags } of planReleases(plan, images)) {
    const references = [...tags, ...bareTags].map((tag) => `${plan.repository}:${tag}`);
    await tagImage(engine, image.id, references);
    references.forEach((reference) => print(reference));
  }
}

/** Makes the lists from whatever the registry holds. A missing architecture moves nothing, unless that is allowed. */
export async function makeLists(run: Run, settings: PublishSettings & { allowPartial: boolean }): Promise<void> {
  const { plan } = run;
  if (plan.project.architectures.length < 2) {
    return log.info("no lists are needed: the project declares one architecture");
  }
  const publisher = await openPublisher(run, { ...settings, forLists: true });
  const holdings = await findHoldings(publisher, plan);
  const gaps = holdings.flatMap(({ variant: { tag }, images }) => {
    const missing = plan.project.architectures.filter((arch) => !images.has(arch));
    const message = `${plan.repository}:${tag} has no image for ${missing.join(" or ")}`;
    if (missing.length === 0) return [];
    if (!settings.allowPartial || images.size === 0) {
      return [{ message: `${message}; push it first${images.size > 0 ? ", or pass --allow-partial" : ""}` }];
    }
    log.warn(`${message}; its lists go without`);
    return [];
  });
  if (gaps.length > 0) throw new Failures(gaps);
  await publish(publisher, { ...settings, work: () => publishLists(publisher, { plan, holdings }) });
}

/** Makes the lists of those variants that have every architecture of this revision, and says what the others wait for. */
export async function makeReadyLists(
  { plan }: Run,
  { publisher, images }: { publisher: Publisher; images: readonly Built[] },
): Promise<void> {
  const isReady = ({ variant, images: held }: Holdings): boolean => {
    const ours = images.filter(({ target }) => target.variant === variant);
    const revision = labelOf(ours[0]?.image.labels ?? {}, "revision");
    const awaited = plan.project.architectures.filter((arch) => {
      const found = held.get(arch);
      // Without a revision to go by, only what this run pushed is known to belong together.
      return !found ||
        !(revision ? labelOf(found.labels, "revision") === revision : ours.some(({ target }) => target.arch === arch));
    });
    if (awaited.length > 0) log.info(`the lists of :${variant.tag} wait for ${awaited.join(" and ")} of this revision`);
    return awaited.length === 0;
  };

  await publishLists(publisher, { plan, holdings: (await findHoldings(publisher, plan)).filter(isReady) });
}
