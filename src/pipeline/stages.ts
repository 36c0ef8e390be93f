// The stages of `ci-run`. Each gets the results so far, and returns what it has made of them.

import { forbiddenIn } from "../audit/findings.ts";
import { isPullRequest } from "../ci/detect.ts";
import { reusedStages } from "../plan/build_record.ts";
import { selectBackends } from "../runtime/select.ts";
import { inBackground } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { inGroup, log, print } from "../core/log.ts";
import { unique } from "../core/text.ts";
import type { Reason } from "../freshness/assessment.ts";
import { isOnlyExpected, isSameAsPublished } from "../freshness/rebuild.ts";
import { sbomOf } from "../inventory/built.ts";
import type { BuiltImage } from "../plan/built.ts";
import { keyOf } from "../plan/graph.ts";
import type { Target } from "../plan/plan.ts";
import type { Variant } from "../project/variants.ts";
import { cachedManifest, downloadSize } from "../registry/manifests.ts";
import type { Publisher } from "../release/publish/publisher.ts";
import { checkVerdicts, isHeld, publishImages, type PublishSettings } from "../release/publish/publishing.ts";
import { repairVariants } from "../release/publish/repair.ts";
import { isTagOf } from "../release/publish/written_tags.ts";
import { summariseReasons } from "../report/outdated.ts";
import type { Reporter } from "../report/reporter.ts";
import { type BuildOptions, type BuildTurn, checkHosts, openBuilds } from "./building.ts";
import type { BuiltParents } from "./built_parents.ts";
import { type Decisions, whyOf } from "./decision.ts";
import { hasImages } from "./images.ts";
import { Blocked } from "./milestones.ts";
import { buildOrPatch, type BuiltResult, type Unbuilt } from "./new_version.ts";
import type { TargetResult } from "./outcome.ts";
import { previewBuilds, previewPushes } from "./preview.ts";
import { enforceAudit, reviewImages, reviewSections } from "./review.ts";
import type { ProjectRun } from "./run.ts";
import { writeSboms } from "./sboms.ts";
import { imageSubject, judgeResults, testBuilt, type TestOptions, TestStage } from "./testing.ts";

/** The options of every stage. */
export interface PipelineOptions {
  readonly build: BuildOptions;
  readonly test: TestOptions;
  readonly publish: PublishSettings;
}

/** What the stages of one job work with. */
export interface StageInput extends PipelineOptions {
  readonly run: ProjectRun;
  /** The variants whose releases are to be repaired. */
  readonly incomplete: readonly Variant[];
  /** Why each target takes part, with `--if-outdated`. */
  readonly decisions?: Decisions;
  readonly builtParents: BuiltParents;
  readonly reporter: Reporter;
  /** Unset if nothing is pushed. */
  readonly publisher?: Publisher;
}

type PreviewOptions = PipelineOptions & Pick<StageInput, "incomplete" | "decisions">;

/** What a stage has made. A failure is part of it, so that a failed run can still show the rest. */
export interface StageResult {
  readonly targets: readonly TargetResult[];
  readonly failure?: unknown;
}

/** One step of the pipeline. */
export interface Stage {
  readonly title: string;
  /** The reason not to run it. */
  skip?(run: ProjectRun): string | undefined;
  run(input: StageInput, targets: readonly TargetResult[]): Promise<StageResult>;
  /** Prints what it would do. */
  preview(run: ProjectRun, options: PreviewOptions): Promise<void> | void;
}

function imagesOf(targets: readonly TargetResult[]): BuiltImage[] {
  return targets.flatMap(({ built }) => built ?? []);
}

/** What some work has thrown, if anything. */
function failureOf(work: Promise<unknown>): Promise<unknown> {
  return work.then(() => undefined, (error: unknown) => error);
}

function previewTests({ plan, builders }: ProjectRun, { test: { backend } }: PipelineOptions): void {
  const backends = selectBackends(plan.project, { backend, engines: builders.engines }).join(" and ");
  print(`test ${plan.targets.map(({ label }) => label).join(", ") || "the stack"} with ${backends}`);
}

/** First, so that a rebuild which fails every day does not keep the published release incomplete. */
const repair: Stage = {
  title: "Repair",
  skip: ({ skips }) => skips.push,
  async run({ run, publish, publisher, incomplete: variants }, targets) {
    const { repaired, refused } = await repairVariants(run, { ...publish, publisher, variants });
    const warnings = refused.map(({ message }) => message);
    const after = (own: TargetResult): TargetResult =>
      own.outcome === "current" ? { ...own, warnings, outcome: repaired > 0 ? "repaired" : "current" } : own;
    return { targets: targets.map(after) };
  },
  async preview(run, { publish, incomplete: variants }) {
    await repairVariants(run, { ...publish, variants, dryRun: true });
  },
};

/** What becomes of a tested image. One that is `unchanged` or `held` is not published. */
async function judgeImage({ run, decisions, publisher }: StageInput, own: BuiltResult): Promise<BuiltResult> {
  const { built, tests } = own;
  if (tests.some(({ passed }) => !passed)) return { ...own, outcome: "failed" };
  if (publisher && await isHeld(run, { built, publisher })) return { ...own, outcome: "held" };
  const decision = decisions?.get(keyOf({ plan: run.plan, target: built.target }));
  // What could not be read before the build may be readable now.
  const found = decision?.assessment?.unchecked.length ? await decision.assessAgain?.() : decision?.assessment;
  // A patch in place of a new version answers only for its own reasons.
  const isOwn = ({ kind }: Reason): boolean => !own.waiting || own.reasons.some((reason) => reason.kind === kind);
  const assessment = found && { ...found, reasons: found.reasons.filter(isOwn) };
  if (!assessment || !isSameAsPublished(assessment, built.image)) return { ...own, outcome: "passed" };
  const remaining = assessment.reasons.filter(({ repairable }) => !repairable);
  const message = `${built.target.label} is unchanged, so it is not pushed`;
  if (remaining.length === 0) log.info(message);
  else log.warn(`${message}; it stays ${assessment.status}: ${summariseReasons(remaining)}`);
  return { ...own, outcome: "unchanged", assessment, reasons: remaining };
}

/** One stage, so that a variant is tested while the next is built. */
const buildAndTest: Stage = {
  title: "Build and test",
  async run(input, before) {
    const { run, build, test, reporter, builtParents, decisions } = input;
    if (run.skips.test) log.warn(`skipping the tests: ${run.skips.test}`);
    await using stage = run.skips.test
      ? undefined
      : new TestStage(run, { ...test, builtParents, mustBeWhole: !run.skips.push });
    const results = new Map(before.map((own) => [own.target, own]));
    const { signer, allowOlder } = input.publish;
    // A build needs the decisions only to refuse an old stored parent.
    const builds = await openBuilds(run, { ...build, builtParents, signer, ...!allowOlder && { decisions } });
    // Each step is noted at once, so that a run which fails or is stopped shows how far each target got.
    const attempt = async (from: Unbuilt, turn: BuildTurn): Promise<BuiltResult> => {
      const { target, waiting, assessment } = from;
      const built = await builds.build(target, turn).then((built) => {
        const { version = "no version" } = built.image;
        if (!waiting || version === assessment?.version) return built;
        throw new Failure(
          `${target.label} was built again for ${assessment?.version} but has ${version}, so it is not pushed; make its build use UPSTREAM_VERSION`,
        );
      }).catch((error: unknown) => {
        results.set(target, { ...from, outcome: "failed" });
        throw error;
      });
      const reused = reusedStages(run.plan.project.name, built.image);
      const own = { ...from, built, reused, tests: [], outcome: "blocked" as const };
      results.set(target, own);
      // The scan goes on while the image is tested. The stage that needs it reports its failure.
      if (!sbom.skip?.(run)) run.background.add(inBackground(sbomOf(built, run.plan)));
      const tests = await stage?.test(imageSubject(run, built)) ?? [];
      const judged = await judgeImage(input, { ...own, tests });
      results.set(target, judged);
      return judged;
    };
    const thrown = await failureOf(builds.inTurns(async (target, turn) => {
      const start = { ...before.find((own) => own.target === target)!, target };
      // A parent that waits or is unchanged is no reason to build.
      const hasNewParent = (await builtParents.allFor(run.plan, target)).length > 0;
      const reasons = start.reasons.filter(({ isExpected }) => hasNewParent || !isExpected);
      const own: TargetResult = hasNewParent || !isOnlyExpected(start.reasons)
        ? await buildOrPatch({ ...start, reasons }, { run, turn, attempt })
        : { ...start, reasons, outcome: "unchanged" };
      results.set(target, own);
      builtParents.settle(run.plan, { ...own, target });
    }));
    const targets = [...results.values()];
    const tests = targets.flatMap(({ tests }) => tests);
    const ofWaiting = targets.flatMap(({ waiting }) =>
      waiting?.tests.map((own) => ({ ...own, label: `${own.label} at ${waiting.version}` })) ?? []
    );
    if (ofWaiting.length > 0) await reporter.addResults(ofWaiting);
    const hasResults = tests.length > 0 && (!thrown || thrown instanceof Failure);
    const failedTests = hasResults ? await failureOf(judgeResults(reporter, tests)) : undefined;
    // A sibling that was blocked must not hide the test that failed.
    return { targets, failure: thrown instanceof Blocked ? failedTests ?? thrown : thrown ?? failedTests };
  },
  async preview(run, options) {
    checkHosts(run, options.build);
    await previewBuilds(run, options.decisions);
    if (run.skips.test) print(`skip the tests: ${run.skips.test}`);
    else previewTests(run, options);
  },
};

const testStack: Stage = {
  title: "Test",
  skip: ({ plan, skips }) => plan.project.cit.compose ? skips.test : "cit.compose is not set",
  async run({ run, test, reporter, builtParents }, targets) {
    await testBuilt(run, { ...test, reporter, builtParents });
    return { targets };
  },
  preview: previewTests,
};

const audit: Stage = {
  title: "Audit",
  async run({ run, reporter }, before) {
    const { fail } = run.plan.project.audit;
    const reviews = await reviewImages(run, { images: imagesOf(before), fail, withDiff: true });
    const targets = before.map((own): TargetResult => {
      const review = reviews.find(({ built }) => built === own.built);
      return {
        ...own,
        review,
        outcome: review?.audit && forbiddenIn(review.audit, fail).length > 0 ? "failed" : own.outcome,
      };
    });
    await reporter.addSections(reviewSections(reviews));
    return { targets, failure: await failureOf(Promise.try(enforceAudit, reviews, fail)) };
  },
  preview({ plan: { project: { audit: { fail } } } }) {
    if (fail !== "never") print(`audit the images, and stop on ${fail} findings`);
  },
};

async function pushPassed(
  { run, publish, publisher, decisions }: StageInput & { publisher: Publisher },
  targets: readonly TargetResult[],
): Promise<void> {
  const images = imagesOf(targets.filter(({ outcome }) => outcome === "passed"));
  const reviews = targets.flatMap(({ review }) => review ?? []);
  const reasonOf = (target: Target): string | undefined => {
    const decision = decisions?.get(keyOf({ plan: run.plan, target }));
    const patch = targets.find((own) => own.target === target && own.waiting);
    return decision && whyOf({ ...decision, reasons: (patch ?? decision).reasons });
  };
  if (run.skips.test) checkVerdicts(images, { force: false });
  if (images.length > 0) await publishImages(run, { ...publish, publisher, images, reviews, reasonOf, withList: true });
  // The published image stays, and its release may be incomplete.
  const kept = imagesOf(targets).filter((built) => !images.includes(built));
  await repairVariants(run, { ...publish, publisher, variants: unique(kept.map(({ target }) => target.variant)) });
}

/** Publishing has just read the new manifest, and the review has read the old one. */
function downloadOf({ built, review }: TargetResult, moved: readonly { digest: string }[]): number | undefined {
  const before = review?.difference?.before?.manifest;
  const after = moved.map(({ digest }) => cachedManifest(digest)).find((manifest) =>
    manifest?.config?.digest === `sha256:${built?.image.id}`
  );
  return before && after && downloadSize(before, after);
}

const push: Stage = {
  title: "Push",
  skip: ({ skips }) => skips.push,
  async run({ publisher, ...input }, targets) {
    if (!publisher) throw new Error("the push stage runs without a publisher");
    const repaired = publisher.written.movedTags.map(({ digest }) => digest);
    const failure = await failureOf(pushPassed({ ...input, publisher }, targets));
    const moved = publisher.written.movedTags.filter(({ digest }) => !repaired.includes(digest));
    const isOut = ({ outcome, target }: TargetResult): boolean =>
      outcome === "passed" && moved.some((tag) => isTagOf(target, tag));
    return {
      failure,
      targets: targets.map((own) =>
        isOut(own) ? { ...own, outcome: "published", download: downloadOf(own, moved) } : own
      ),
    };
  },
  preview: (run) => previewPushes(run),
};

const sbom: Stage = {
  title: "SBOM",
  skip: ({ skips }) => isPullRequest() ? skips.push : skips.sbom,
  async run({ run }, targets) {
    await writeSboms(run, { images: imagesOf(targets), formats: [], embed: false });
    return { targets };
  },
  preview: ({ plan }) => print(`write the SBOM of ${plan.targets.map(({ label }) => label).join(", ")}`),
};

/** The stages that decide whether images may be published, those that publish them, and those that follow. */
export type Phases = Readonly<Record<"verify" | "release" | "finish", readonly Stage[]>>;

/** The pipeline of a project. */
export function phasesOf({ plan }: ProjectRun, { incomplete }: Pick<StageInput, "incomplete">): Phases {
  const repairs = incomplete.length > 0 ? [repair] : [];
  if (repairs.length > 0 && plan.targets.length === 0) return { verify: repairs, release: [], finish: [] };
  return hasImages(plan, "build")
    ? { verify: [...repairs, buildAndTest, audit], release: [push], finish: [sbom] }
    : { verify: [testStack], release: [], finish: [] };
}

/** Runs a stage, unless it is skipped. It never throws. */
export async function runStage(
  stage: Stage,
  { input, targets }: { input: StageInput; targets: readonly TargetResult[] },
): Promise<StageResult> {
  const reason = stage.skip?.(input.run);
  if (reason) log.info(`skipping the ${stage.title} stage: ${reason}`);
  return reason
    ? { targets }
    : await inGroup(stage.title, () => stage.run(input, targets)).catch((failure: unknown) => ({ targets, failure }));
}

/** Prints what the stages would do. */
export async function previewStages(run: ProjectRun, options: PreviewOptions): Promise<void> {
  for (const stage of Object.values(phasesOf(run, options)).flat()) {
    const reason = stage.skip?.(run);
    if (reason) print(`skip the ${stage.title} stage: ${reason}`);
    else await stage.preview(run, options);
  }
}
