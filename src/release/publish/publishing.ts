import type { Hosts } from "../../builders/hosts.ts";
import type { Skips } from "../../ci/skips.ts";
import { summariseBlocks } from "../../ci/step_summary.ts";
import { testStateOf } from "../../cit/verdicts.ts";
import { allFinished, inBackground } from "../../core/concurrency.ts";
import { asFailure, Failure, Failures, messageOf } from "../../core/errors.ts";
import { writeFile } from "../../core/files.ts";
import { Unreachable } from "../../core/http.ts";
import { log, print, toJson } from "../../core/log.ts";
import { which } from "../../core/system.ts";
import { excerpt } from "../../core/text.ts";
import { buildRecordOf } from "../../plan/build_record.ts";
import { type BuiltImage, checkArchitecture } from "../../plan/built.ts";
import type { Plan, Target } from "../../plan/plan.ts";
import { fixedTags, isFailedLookup } from "../../plan/tags.ts";
import { hasLinuxImage } from "../../project/linux.ts";
import { Refused } from "../../registry/access.ts";
import { hostOf } from "../../registry/credentials.ts";
import type { Registries } from "../../registry/registries.ts";
import type { Snapshot } from "../../registry/snapshot.ts";
import { hasLogin } from "../../tools/podman/hosts.ts";
import { type Audited, documentWriterFor } from "../attest/document_writer.ts";
import { checkHasNoSignatures } from "../attest/signed_tags.ts";
import { checkKeyPair, type Signer } from "../attest/signer.ts";
import { holdAgainst, warnOfHold } from "../history/withdrawals.ts";
import { checkTags, tagsOfImage } from "./artifacts.ts";
import { checkMirrorLogin, type Destinations, destinationsOf, explainMirror } from "./destinations.ts";
import type { Strictness } from "./guard.ts";
import { refuseLeaks } from "./leaks.ts";
import { Publisher, type Publishing } from "./publisher.ts";
import type { TaggedImage } from "./upload.ts";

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
  readonly hosts?: Hosts;
}

/** Without skopeo, only podman reaches a registry that is insecure or has root's login. Throws if that will not do. */
async function canReadWithoutSkopeo(run: RegistryRun, destinations: Destinations): Promise<boolean> {
  const { plan: { project, registry }, registries, hosts } = run;
  if (destinations.mirror) throw new Failure("skopeo is not installed, and the Docker Hub mirror needs it");
  const primary = registries.client(destinations.primary, registry);
  const error = await primary.checkPush().catch(asFailure);
  if (!error) return true;
  const local = hosts?.engines.find(({ connection }) => !connection);
  if (!local) throw error;
  const podmanMayLogIn = error instanceof Refused && !primary.repository.basicAuth &&
    await hasLogin(local, hostOf(primary.name));
  if (!podmanMayLogIn && !(error instanceof Unreachable)) throw error;
  const needsIt = (what: string): Failure =>
    new Failure(`skopeo is not installed, and ${what} needs it for this registry`, { details: [messageOf(error)] });
  if (project.architectures.length > 1 || hasLinuxImage(project)) throw needsIt("a multi-architecture image");
  if (project.publish.history) throw needsIt("publish.history");
  if (destinations.documents.length > 0) throw needsIt("attaching");
  await checkHasNoSignatures(local, { project, destinations });
  return false;
}

/** Makes the publisher, and checks its tools and key. */
export async function openPublisher(run: RegistryRun, settings: PublishSettings): Promise<Publisher> {
  const { plan, registries, skips } = run;
  const destinations = destinationsOf(plan, { ...settings, skips });
  const { primary, mirror, signer } = destinations;
  if (!settings.allowOlder) await checkMirrorLogin(run);
  explainMirror(plan, skips);
  // Connecting takes a few round trips, for which the mirror need not wait until its turn.
  if (mirror) inBackground(registries.client(mirror, plan.registry).use(() => Promise.resolve()));
  await checkKeyPair(plan.project, signer);
  await signer?.check(registries.client(primary, plan.registry).skopeo);
  const canRead = !!which("skopeo") || await canReadWithoutSkopeo(run, destinations);
  return new Publisher(plan, { ...settings, registries, destinations, canRead });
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
    const pinned = pushed.map(({ reference, digest }) => `${reference}@${digest}`);
    // In a table, a digest would not wrap to fit a phone.
    if (pinned.length > 0) summariseBlocks([{ heading: "Pushed" }, { items: pinned }]);
    pinned.forEach(print);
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
  { built, snapshot }: { built: BuiltImage; snapshot?: Snapshot },
): Promise<boolean> {
  const hold = snapshot && await holdAgainst(built, { ...run, snapshot });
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
  { publisher, withList = false, afterLook, ...job }: ImageJob & Pick<Publishing, "afterLook"> & {
    publisher: Publisher;
  },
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
  const writer = documentWriterFor(run, job);
  const work = (): Promise<void> => publisher.push(claimed, { writer, withList, beforeMoving, afterLook });
  await reportingMoves(publisher, { ...job, work });
}

/** Refuses images whose latest test failed. */
export function checkVerdicts(images: readonly BuiltImage[], { force }: { force: boolean }): void {
  const failed = images.filter((built) => testStateOf(built) === "failed").map(({ target }) => target.label);
  if (failed.length > 0 && !force) {
    const advice = "fix it and test again, or pass --force";
    throw new Failures(
      failed.map((label) => ({ message: `${label} failed its test, so nothing is pushed; ${advice}` })),
    );
  }
  for (const label of failed) log.warn(`${label} failed its test, and is pushed because of --force`);
}
