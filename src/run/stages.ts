import { forbiddenIn } from "../audit/findings.ts";
import { isPullRequest, warnOfSideBranch } from "../ci/detect.ts";
import { selectBackends } from "../cit/backends/select.ts";
import { inBackground } from "../core/concurrency.ts";
import { asFailure, Failure } from "../core/errors.ts";
import { inGroup, log, print } from "../core/log.ts";
import { unique } from "../core/text.ts";
import { isUnchanged } from "../freshness/rebuild.ts";
import { sbomOf } from "../inventory/built.ts";
import type { BuiltImage } from "../plan/built.ts";
import { keyOf } from "../plan/graph.ts";
import type { Target } from "../plan/plan.ts";
import type { Variant } from "../project/variants.ts";
import { MirrorFailure, type Publisher } from "../release/publisher.ts";
import { summariseReasons } from "../report/outdated.ts";
import type { Reporter } from "../report/reporter.ts";
import { type Fate, type ImageOutcome } from "./table.ts";
import { buildAll, type BuildOptions, checkHosts } from "./building.ts";
import { type Decisions, decisionsFor, whyOf } from "./choose.ts";
import type { BuiltParents } from "./built_parents.ts";
import { hasImages } from "./images.ts";
import { previewBuilds, previewPushes } from "./preview.ts";
import { checkVerdicts, isHeld, openPublisher, publishImages, type PublishSettings } from "../release/publishing.ts";
import { repairVariants } from "../release/repair.ts";
import { enforceAudit, type Review, reviewImages, reviewSections } from "./review.ts";
import type { ProjectRun } from "./run.ts";
import { writeSboms } from "./sboms.ts";
import { Blocked } from "./schedule.ts";
import { imageSubject, judgeResults, testBuilt, type TestOptions, TestStage } from "./testing.ts";

/** The options of every stage. */
export interface PipelineOptions {
  readonly build: BuildOptions;
  readonly test: TestOptions;
  readonly publish: PublishSettings;
}

/** What the stages of one project work with. Each adds what it has made, so that a failed run can still be shown. */
export interface Progress extends PipelineOptions {
  readonly reporter: Reporter;
  readonly builtParents: BuiltParents;
  /** Every image that has been built, with its tests. No later stage runs unless all have passed or were not tested. */
  readonly images: Map<Target, ImageOutcome>;
  readonly failedTargets: Set<Target>;
  /** Why each target takes part, with `--if-outdated`. */
  readonly decisions?: Decisions;
  /** What must end before the project's run does. */
  readonly held: AsyncDisposableStack;
  /** The variants whose releases are to be repaired. */
  readonly incomplete: readonly Variant[];
  /** It fails the run in the end, but holds nothing back. */
  mirrorFailure?: MirrorFailure;
  isRepaired?: boolean;
  publisher?: Publisher;
  reviews?: readonly Review[];
}

/** One step of the pipeline. A failure ends the project's run. */
interface Stage {
  readonly title: string;
  /** The reason not to run it. */
  skip?(run: ProjectRun): string | undefined;
  run(run: ProjectRun, progress: Progress): Promise<void>;
  /** Prints what it would do. */
  preview(run: ProjectRun, options: PipelineOptions & Pick<Progress, "incomplete">): Promise<void> | void;
}

function imagesOf({ plan }: ProjectRun, { images }: Progress): BuiltImage[] {
  return plan.targets.flatMap((target) => images.get(target)?.built ?? []);
}

function previewTests({ plan, builders }: ProjectRun, { test: { backend } }: PipelineOptions): void {
  const backends = selectBackends(plan.project, { backend, engines: builders.engines }).join(" and ");
  print(`test ${plan.targets.map(({ label }) => label).join(", ") || "the stack"} with ${backends}`);
}

/** First, so that a rebuild which fails every day does not keep the published release incomplete. */
const repair: Stage = {
  title: "Repair",
  skip: ({ skips }) => skips.push,
  async run(run, progress) {
    const { publish, publisher, incomplete: variants } = progress;
    progress.isRepaired = (await repairVariants(run, { ...publish, publisher, variants })).repaired > 0;
  },
  async preview(run, { publish, incomplete: variants }) {
    await repairVariants(run, { ...publish, variants, dryRun: true });
  },
};

/** Whether a rebuild has cured nothing. If so, it warns of the reason that remains. */
function isFutile(
  { plan }: ProjectRun,
  { built: { target, image }, decisions }: { built: BuiltImage; decisions?: Decisions },
): boolean {
  const assessment = decisions?.get(keyOf({ plan, target }))?.assessment;
  if (!assessment || !isUnchanged(assessment, image)) return false;
  const remaining = assessment.reasons.filter(({ repairable }) => !repairable);
  const message = `${target.label} is unchanged, so it is not pushed`;
  if (remaining.length === 0) log.info(message);
  else log.warn(`${message}; it stays ${assessment.status}: ${summariseReasons(remaining)}`);
  return true;
}

async function fateOf(
  run: ProjectRun,
  { built, results, decisions, publisher }: ImageOutcome & Pick<Progress, "decisions" | "publisher">,
): Promise<Fate> {
  if (results.some(({ passed }) => !passed)) return "failed";
  if (publisher && await isHeld(run, { built, publisher })) return "held";
  return isFutile(run, { built, decisions }) ? "unchanged" : "passed";
}

/** One stage, so that a variant is tested while the next is built. */
const buildAndTest: Stage = {
  title: "Build and test",
  async run(run, { build, test, reporter, builtParents, images, failedTargets, held, decisions, publisher }) {
    if (run.skips.test) log.warn(`skipping the tests: ${run.skips.test}`);
    await using stage = run.skips.test ? undefined : new TestStage(run, { ...test, builtParents });
    const scans: Promise<unknown>[] = [];
    held.defer(async () => {
      await Promise.allSettled(scans);
    });
    const outcome = await buildAll(run, {
      ...build,
      builtParents,
      decisions,
      failedTargets,
      async test(built) {
        images.set(built.target, { built, results: [] });
        // The scan goes on while the image is tested. The stage that needs it reports its failure.
        if (!sbom.skip?.(run)) scans.push(inBackground(sbomOf(built, run.plan)));
        const results = await stage?.test(imageSubject(run, built)) ?? [];
        const fate = await fateOf(run, { built, results, decisions, publisher });
        if (fate === "failed") failedTargets.add(built.target);
        images.set(built.target, { built, results, fate });
        return fate;
      },
    }).catch(asFailure);
    const results = run.plan.targets.flatMap((target) => images.get(target)?.results ?? []);
    // A sibling that was held back must not hide the test that failed.
    const isExplained = outcome instanceof Blocked && results.some(({ passed }) => !passed);
    if (outcome instanceof Failure && !isExplained) throw outcome;
    if (stage) await judgeResults(reporter, results);
  },
  preview(run, options) {
    checkHosts(run, options.build);
    previewBuilds(run);
    if (run.skips.test) print(`skip the tests: ${run.skips.test}`);
    else previewTests(run, options);
  },
};

const testStack: Stage = {
  title: "Test",
  skip: ({ plan, skips }) => plan.project.cit.compose ? skips.test : "cit.compose is not set",
  run: (run, { test, reporter, builtParents }) => testBuilt(run, { ...test, reporter, builtParents }),
  preview: previewTests,
};

const audit: Stage = {
  title: "Audit",
  async run(run, progress) {
    const { fail } = run.plan.project.audit;
    progress.reviews = await reviewImages(run, { images: imagesOf(run, progress), fail, withDiff: true });
    for (const { built: { target }, audit, difference } of progress.reviews) {
      progress.images.set(target, { ...progress.images.get(target)!, difference });
      if (audit && forbiddenIn(audit, fail).length > 0) progress.failedTargets.add(target);
    }
    await progress.reporter.addSections(reviewSections(progress.reviews));
    enforceAudit(progress.reviews, fail);
  },
  preview({ plan: { project: { audit: { fail } } } }) {
    if (fail !== "never") print(`audit the images, and stop on ${fail} findings`);
  },
};

const push: Stage = {
  title: "Push",
  skip: ({ skips }) => skips.push,
  async run(run, progress) {
    const { publisher, publish, reviews } = progress;
    if (!publisher) throw new Error("the push stage runs without a publisher");
    const { changed: images = [], unchanged = [] } = Object.groupBy(
      imagesOf(run, progress),
      ({ target }) => progress.images.get(target)?.fate === "passed" ? "changed" : "unchanged",
    );
    const reasonOf = (target: Target): string | undefined => {
      const decision = progress.decisions?.get(keyOf({ plan: run.plan, target }));
      return decision && whyOf(decision);
    };
    if (run.skips.test) checkVerdicts(images, { force: false });
    if (images.length > 0) {
      await publishImages(run, { ...publish, publisher, images, reviews, reasonOf, withList: true });
    }
    // The published image stays, and its release may be incomplete.
    await repairVariants(run, {
      ...publish,
      publisher,
      variants: unique(unchanged.map(({ target }) => target.variant)),
    });
  },
  preview: (run) => previewPushes(run),
};

const sbom: Stage = {
  title: "SBOM",
  skip: ({ skips }) => isPullRequest() ? skips.push : skips.sbom,
  run: (run, progress) => writeSboms(run, { images: imagesOf(run, progress), formats: [], embed: false }),
  preview: ({ plan }) => print(`write the SBOM of ${plan.targets.map(({ label }) => label).join(", ")}`),
};

/** The stages that decide whether images may be published, those that publish them, and those that follow. */
export type Phases = Readonly<Record<"verify" | "release" | "finish", readonly Stage[]>>;

/** The pipeline of a project. */
export function phasesOf({ plan }: ProjectRun, { incomplete }: Pick<Progress, "incomplete">): Phases {
  const repairs = incomplete.length > 0 ? [repair] : [];
  if (repairs.length > 0 && plan.targets.length === 0) return { verify: repairs, release: [], finish: [] };
  return hasImages(plan, "build")
    ? { verify: [...repairs, buildAndTest, audit], release: [push], finish: [sbom] }
    : { verify: [testStack], release: [], finish: [] };
}

/** A missing registry, tool, key or login should not come to light after an hour of building. */
export async function prepareRelease(run: ProjectRun, progress: Progress): Promise<void> {
  if (run.plan.targets.length + progress.incomplete.length === 0 || run.skips.push) return;
  const reasons = progress.decisions
    ? decisionsFor(run.plan, progress.decisions).flatMap(({ reasons }) => reasons)
    : [];
  const followsRollback = reasons.some(({ isRollback }) => isRollback);
  progress.publisher = await openPublisher(run, { ...progress.publish, followsRollback });
  await progress.publisher.checkLogins();
  warnOfSideBranch();
}

/** Takes a project through some stages. */
export async function runStages(
  stages: readonly Stage[],
  { run, progress }: { run: ProjectRun; progress: Progress },
): Promise<void> {
  for (const stage of stages) {
    const reason = stage.skip?.(run);
    if (reason) log.info(`skipping the ${stage.title} stage: ${reason}`);
    else {
      await inGroup(stage.title, () => stage.run(run, progress)).catch((error: unknown) => {
        if (!(error instanceof MirrorFailure)) throw error;
        progress.mirrorFailure = error;
      });
    }
  }
}

/** Prints what the stages would do. */
export async function previewStages(
  run: ProjectRun,
  options: PipelineOptions & Pick<Progress, "incomplete">,
): Promise<void> {
  for (const stage of Object.values(phasesOf(run, options)).flat()) {
    const reason = stage.skip?.(run);
    if (reason) print(`skip the ${stage.title} stage: ${reason}`);
    else await stage.preview(run, options);
  }
}
