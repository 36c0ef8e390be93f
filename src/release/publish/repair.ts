import { isPullRequest } from "../../ci/detect.ts";
import { findSkips, type Skips } from "../../ci/skips.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failures, type Problem } from "../../core/errors.ts";
import { log, print } from "../../core/log.ts";
import { unique } from "../../core/text.ts";
import type { Project } from "../../project/project.ts";
import type { Variant } from "../../project/variants.ts";
import type { Snapshot } from "../../registry/snapshot.ts";
import { documentWriterFor } from "../attest/document_writer.ts";
import type { DocumentWriter } from "../attest/documents.ts";
import { finishRollback, withdrawalsOf, withdrawnTest } from "../history/withdrawals.ts";
import { ownSnapshot } from "../published.ts";
import { type Artifact, checkTags } from "./artifacts.ts";
import { checkMirrorLogin, destinationsOf } from "./destinations.ts";
import { compareRelease, type Gap, type RegistryState } from "./gaps.ts";
import { Guard } from "./guard.ts";
import { MirrorFailure, type Publisher } from "./publisher.ts";
import { openPublisher, type PublishSettings, type RegistryRun, reportingMoves } from "./publishing.ts";
import { publishedRelease } from "./releases.ts";

/** How to repair. */
interface RepairOptions extends PublishSettings {
  readonly variants: readonly Variant[];
  /** The operator vouches for images that this key has not signed. */
  readonly signPublished?: boolean;
  readonly dryRun?: boolean;
  /** The one that the run has opened already. */
  readonly publisher?: Publisher;
}

/** What a repair leaves out. `[skip push]` is about its commit's images, and not about those that are published already. */
export async function repairSkips({ dir }: Project): Promise<Skips> {
  return { ...await findSkips(dir), push: isPullRequest() ? "this is a pull request" : undefined };
}

/** Compares the release that a variant's own tags stand for with all that should go with it. */
export async function stateOfVariant(
  { plan, registries, skips }: RegistryRun,
  { variant, ...settings }: PublishSettings & { variant: Variant },
): Promise<RegistryState> {
  const destinations = destinationsOf(plan, { ...settings, skips });
  const release = await publishedRelease({ plan, variant, snapshot: ownSnapshot({ plan, registries }) });
  return await compareRelease(release, { plan, destinations, registries });
}

function refusal({ message, needs }: Gap): Problem {
  const remedy = needs === "trust"
    ? "this key has not signed the image, so let ci-run --if-outdated rebuild and test it, or vouch for it with --sign-published"
    : "it holds a newer image or another variant's, so only a rebuild may move it; run ci-run --if-outdated";
  return { message: `cannot repair that ${message}: ${remedy}` };
}

/** Fills gaps from what the project's registry holds. Only a tag that lags behind moves. */
async function fill(publisher: Publisher, gaps: readonly Gap[], writer: DocumentWriter): Promise<void> {
  const { plan, options } = publisher;
  const lacking = (isOnMirror: boolean): Artifact[] =>
    unique(gaps.filter((gap) => gap.isOnMirror === isOnMirror).map(({ artifact }) => artifact));
  const own = lacking(false);
  const withLaggingTags = async (artifact: Artifact, snapshot: Snapshot): Promise<Artifact> => {
    const where = { plan, variant: artifact.variant, snapshot };
    // If another run has published since, its release is the one to finish.
    const isCurrent = await allFinished(artifact.images.map(async ({ foundAt, arch, manifest }) => {
      const now = await snapshot.image(foundAt, arch);
      return now && (now.manifest.digest === manifest.digest || artifact.isWithdrawn?.(now));
    }));
    const isWithdrawn = artifact.images.some(withdrawnTest(await withdrawalsOf(where), where));
    const lagging = gaps.flatMap((gap) => gap.artifact === artifact && !gap.isOnMirror ? gap.tag ?? [] : []);
    return { ...artifact, tags: isCurrent.every(Boolean) && !isWithdrawn ? lagging : [] };
  };
  const lastLook = async (snapshot: Snapshot): Promise<Artifact[]> => {
    const moves = await allFinished(own.map((artifact) => withLaggingTags(artifact, snapshot)));
    // The publisher's own guard would later take the repaired tags for another run's work.
    return await new Guard(plan, options).check(moves, snapshot);
  };
  checkTags(plan, own);
  await publisher.takeSteps({ own, mirrored: lacking(true), writer, lastLook });
}

/** Fills the gaps of some variants' releases. Returns how many it filled, and what only a rebuild can fix. */
export async function repairVariants(
  run: RegistryRun,
  { variants, signPublished, dryRun, ...options }: RepairOptions,
): Promise<{ repaired: number; refused: Problem[] }> {
  // Hours may have passed since the run first looked.
  const registries = run.registries.anew();
  const now = { ...run, registries, skips: variants.length > 0 ? await repairSkips(run.plan.project) : {} };
  const states = await allFinished(variants.map((variant) => stateOfVariant(now, { ...options, variant })));
  const all = states.flatMap(({ gaps }) => gaps);
  const gaps = all.filter(({ needs }) => !needs || (needs === "trust" && signPublished));
  for (const { message } of gaps) {
    if (dryRun) print(`repair ${run.plan.repository}: ${message}`);
    else log.info(`repairing: ${message}`);
  }
  const publisher = gaps.length > 0 && !dryRun ? options.publisher ?? await openPublisher(now, options) : undefined;
  const writer = documentWriterFor(now, { trustsRegistry: signPublished });
  if (publisher) await reportingMoves(publisher, { work: () => fill(publisher, gaps, writer) });
  const filled = gaps.filter((gap) => !publisher?.written.immutable.some(({ tag }) => tag === gap.tag));
  const outage = states.find(({ mirrorFailure }) => mirrorFailure)?.mirrorFailure;
  if (outage) throw new MirrorFailure([outage]);
  // A mirror that was not compared may still lack a rollback.
  if (!publisher && variants.length > 0 && !options.allowOlder) await checkMirrorLogin(now);
  const complete = variants.filter((_, index) => states[index]!.gaps.every((gap) => gaps.includes(gap)));
  for (const variant of dryRun || now.skips.push ? [] : complete) {
    await finishRollback({ plan: run.plan, variant, snapshot: ownSnapshot(now) });
  }
  return { repaired: filled.length, refused: all.filter((gap) => !gaps.includes(gap)).map(refusal) };
}

/** `repair` for one project. It throws unless the releases are complete afterwards. */
export async function repairProject(run: RegistryRun, options: Omit<RepairOptions, "variants">): Promise<void> {
  if (run.skips.push) return log.info(`skipping the repair: ${run.skips.push}`);
  const { repaired, refused } = await repairVariants(run, { ...options, variants: run.plan.variants });
  if (refused.length > 0) throw new Failures(refused);
  if (repaired === 0) log.ok("nothing needs repair");
}
