import type { Hosts } from "../../builders/hosts.ts";
import type { Skips } from "../../ci/skips.ts";
import { summarise } from "../../ci/step_summary.ts";
import { testStateOf } from "../../cit/verdicts.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failure, Failures } from "../../core/errors.ts";
import { writeFile } from "../../core/files.ts";
import { log, print, toJson } from "../../core/log.ts";
import { excerpt } from "../../core/text.ts";
import { buildRecordOf } from "../../plan/build_record.ts";
import { type BuiltImage, checkArchitecture } from "../../plan/built.ts";
import type { Plan, Target } from "../../plan/plan.ts";
import { fixedTags, isFailedLookup } from "../../plan/tags.ts";
import type { Registries } from "../../registry/registries.ts";
import { Snapshot } from "../../registry/snapshot.ts";
import { checkTags, tagsOfImage } from "./artifacts.ts";
import { type Audited, authorFor } from "../attest/document_writer.ts";
import { checkMirrorLogin, destinationsOf, explainMirror } from "./destinations.ts";
import type { Strictness } from "./guard.ts";
import { holdAgainst, warnOfHold } from "../history/withdrawals.ts";
import { refuseLeaks } from "./leaks.ts";
import { Publisher, type TaggedImage } from "./publisher.ts";
import type { Signer } from "../attest/signer.ts";

/** How to publish. */
export interface PublishSettings extends Strictness {
  readonly ifOutdated?: boolean;
  readonly signer?: Signer;
  /** The file that lists what was pushed. */
  readonly json?: string;
  readonly attach?: boolean;
}

/** A project's part in a run that may have no podman. */
export interface RegistryRun {
  readonly plan: Plan;
  readonly registries: Registries;
  readonly skips: Skips;
  readonly builders?: Hosts;
}

/** Makes the publisher, and checks its tools and key. */
export async function openPublisher(
  { plan, registries, builders, skips }: RegistryRun,
  settings: PublishSettings,
): Promise<Publisher> {
  const destinations = destinationsOf(plan, { ...settings, skips });
  if (!settings.allowOlder) await checkMirrorLogin({ plan, registries, skips });
  explainMirror(plan, skips);
  const local = builders?.engines.find(({ connection }) => !connection);
  return await Publisher.open(plan, { ...settings, registries, destinations, local });
}

/** Does some publishing, and then tells what it has moved: also when it failed or was stopped. */
export async function reportingMoves(
  { written }: Publisher,
  { json, work }: Pick<PublishSettings, "json"> & { work(): Promise<void> },
): Promise<void> {
  const before = new Set(written.published.map(({ reference, digest }) => reference + digest));
  try {
    await work();
  } finally {
    const pushed = written.published.filter(({ reference, digest }) => !before.has(reference + digest));
    if (json) writeFile(json, toJson({ pushed }));
    summarise("Pushed", [["Reference", "Digest"], ...pushed.map(({ reference, digest }) => [reference, digest])]);
    for (const { reference, digest } of pushed) print(`${reference}@${digest}`);
  }
}

/** Works out the tags of built images, and checks all that can be checked without a registry. */
export function withTags(plan: Plan, images: readonly BuiltImage[]): TaggedImage[] {
  const claimed = images.map((built) => {
    checkArchitecture(built);
    const { variant, label } = built.target;
    const version = built.image.version;
    if (version && isFailedLookup(version)) {
      throw new Failure(`${label} is labelled with ${excerpt(version, 80)}, which is not a version; build it again`);
    }
    const unfilled = version ? [] : variant.aliases.filter((alias) => !fixedTags(variant).includes(alias));
    if (unfilled.length > 0) log.warn(`${label} has no version, so it does not get ${unfilled.join(", ")}`);
    return { ...built, ...tagsOfImage(plan, { variant, arch: built.target.arch, version }) };
  });
  checkTags(plan, claimed);
  return claimed;
}

/** What to publish of built images. */
export interface ImageJob extends PublishSettings {
  readonly images: readonly BuiltImage[];
  /** Whether to also make the lists of those variants that then have every architecture. */
  readonly withList?: boolean;
  readonly reviews?: readonly Audited[];
  /** Why a target was built, for its history. */
  reasonOf?(target: Target): string | undefined;
}

/** Whether a rollback keeps a built image from being published. If so, it warns. */
export async function isHeld(
  run: RegistryRun,
  { built, publisher }: { built: BuiltImage; publisher: Publisher },
): Promise<boolean> {
  const hold = publisher.canRead && await holdAgainst(built, { ...run, snapshot: new Snapshot(publisher.primary) });
  if (hold) warnOfHold(built.target.label, hold);
  return !!hold;
}

/** Throws if an image was built from a checkout that was not its project's source. */
export function refuseFaults({ project }: Plan, built: BuiltImage, found: readonly string[] = []): void {
  const { target, image } = built;
  const faults = built.faults ?? buildRecordOf(project.name, image)?.faults ?? found;
  if (faults.length === 0) return;
  throw new Failures(
    faults.map((fault) => ({ message: `${target.label} is not published, because ${fault}, and then build again` })),
  );
}

/** Publishes built images. */
export async function publishImages(
  run: RegistryRun,
  { publisher, withList = false, ...job }: ImageJob & { publisher: Publisher },
): Promise<void> {
  const { plan, skips } = run;
  for (const built of job.images) refuseFaults(plan, built);
  const claimed = withTags(plan, job.images);
  await allFinished(job.images.map((built) => refuseLeaks(plan, built)));
  for (const { label, image } of claimed) {
    if (!buildRecordOf(plan.project.name, image)?.uncommitted) continue;
    log.warn(`${label} was built from uncommitted changes, so its commit does not show what it holds`);
  }
  if (skips.sbom && publisher.options.destinations.documents.length > 0) log.info(`attaching no SBOM: ${skips.sbom}`);
  const beforeMoving = async (snapshot: Snapshot): Promise<void> => {
    const holds = await allFinished(claimed.map((built) => holdAgainst(built, { ...run, snapshot })));
    const late = claimed.find((_, index) => holds[index]);
    if (late) throw new Failure(`${late.label} was rolled back while this run was at work, so it is not published`);
  };
  await reportingMoves(publisher, {
    ...job,
    work: () => publisher.push(claimed, { author: authorFor(run, job), withList, beforeMoving }),
  });
}

/** Refuses images whose latest test failed. */
export function checkVerdicts(images: readonly BuiltImage[], { force }: { force: boolean }): void {
  const refused = images.flatMap((built) => {
    const { label } = built.target;
    const state = testStateOf(built);
    if (state === "failed" && force) log.warn(`${label} failed its test, and is pushed because of --force`);
    if (state !== "failed" || force) return [];
    return [{ message: `${label} failed its test, so nothing is pushed; fix it and test again, or pass --force` }];
  });
  if (refused.length > 0) throw new Failures(refused);
}
