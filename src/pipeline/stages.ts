// The stages of `ci-run`. Each notes in the targets' results what it has done, and throws if it fails.

import { inGroup, log, print } from "../core/log.ts";
import type { Assessment } from "../freshness/assessment.ts";
import type { Variant } from "../project/variants.ts";
import type { Publisher } from "../release/publish/publisher.ts";
import type { PublishSettings } from "../release/publish/publishing.ts";
import { repairVariants } from "../release/publish/repair.ts";
import { builtIn, type TargetResult } from "../report/outcome.ts";
import type { Reporter } from "../report/reporter.ts";
import { buildAndTest } from "./build_and_test.ts";
import type { BuildOptions } from "./building.ts";
import type { BuiltParents } from "./built_parents.ts";
import { hasImages } from "./images.ts";
import { previewBuilds, previewPushes, previewTests } from "./preview.ts";
import { pushPassed } from "./pushing.ts";
import { reviewTargets } from "./review.ts";
import type { ProjectRun } from "./run.ts";
import { whyNoSbom, writeSboms } from "./sboms.ts";
import { testBuilt, type TestOptions } from "./testing.ts";

/** The options of every stage. */
export interface PipelineOptions {
  readonly build: BuildOptions;
  readonly test: TestOptions;
  readonly publish: PublishSettings;
  /** Looks at the registries anew. Only `--if-outdated` has it. */
  assessAgain?(assessment: Assessment): Promise<Assessment>;
}

/** What the stages of one job are to do. */
export interface StagePlan extends PipelineOptions {
  readonly run: ProjectRun;
  readonly targets: readonly TargetResult[];
  /** The variants whose releases are to be repaired. */
  readonly incomplete: readonly Variant[];
}

/** The same, with what it takes to do it. */
export interface StageInput extends StagePlan {
  readonly builtParents: BuiltParents;
  readonly reporter: Reporter;
  /** Unset if nothing is pushed. */
  readonly publisher?: Publisher;
}

/** One step of the pipeline. */
export interface Stage {
  readonly title: string;
  /** The reason not to run it. */
  skip?(run: ProjectRun): string | undefined;
  run(input: StageInput): Promise<void>;
  /** Prints what it would do. */
  preview(input: StagePlan): Promise<unknown> | void;
}

/** First, so that a rebuild which fails every day does not keep the published release incomplete. */
const repair: Stage = {
  title: "Repair",
  skip: ({ skips }) => skips.push,
  async run({ run, publish, publisher, targets, incomplete: variants }) {
    const { repaired, refused } = await repairVariants(run, { ...publish, publisher, variants });
    for (const own of targets.filter(({ outcome }) => outcome === "current")) {
      own.warnings = refused.map(({ message }) => message);
      if (repaired > 0) own.outcome = "repaired";
    }
  },
  preview: ({ run, publish, incomplete: variants }) => repairVariants(run, { ...publish, variants, dryRun: true }),
};

const build: Stage = {
  title: "Build and test",
  run: buildAndTest,
  async preview({ run, build, test, targets }) {
    await previewBuilds(run, { build, targets });
    previewTests(run, test);
  },
};

const testStack: Stage = {
  title: "Test",
  skip: ({ plan, skips }) => plan.project.cit.compose ? skips.test : "cit.compose is not set",
  run: ({ run, test, reporter, builtParents }) => testBuilt(run, { ...test, reporter, builtParents }),
  preview: ({ run, test }) => previewTests(run, test),
};

const audit: Stage = {
  title: "Audit",
  run: reviewTargets,
  preview({ run }) {
    const { fail } = run.plan.project.audit;
    if (fail !== "never") print(`audit the images, and stop on ${fail} findings`);
  },
};

const push: Stage = {
  title: "Push",
  skip: ({ skips }) => skips.push,
  run: pushPassed,
  preview: ({ run }) => previewPushes(run),
};

const sbom: Stage = {
  title: "SBOM",
  skip: whyNoSbom,
  run: ({ run, targets }) => writeSboms(run, { images: builtIn(targets), formats: [], embed: false }),
  preview: ({ run }) => print(`write the SBOM of ${run.plan.targets.map(({ label }) => label).join(", ")}`),
};

/** The stages that decide whether images may be published, those that publish them, and those that follow. */
type Phases = Readonly<Record<"verify" | "release" | "finish", readonly Stage[]>>;

/** The pipeline of a project. */
export function phasesOf({ run: { plan }, incomplete }: StagePlan): Phases {
  const repairs = incomplete.length > 0 ? [repair] : [];
  if (repairs.length > 0 && plan.targets.length === 0) return { verify: repairs, release: [], finish: [] };
  return hasImages(plan, "build")
    ? { verify: [...repairs, build, audit], release: [push], finish: [sbom] }
    : { verify: [testStack], release: [], finish: [] };
}

/** Runs a stage, unless it is skipped. */
export async function runStage(stage: Stage, input: StageInput): Promise<void> {
  const reason = stage.skip?.(input.run);
  if (reason) log.info(`skipping the ${stage.title} stage: ${reason}`);
  else await inGroup(stage.title, () => stage.run(input));
}

/** Prints what the stages would do. */
export async function previewStages(input: StagePlan): Promise<void> {
  for (const stage of Object.values(phasesOf(input)).flat()) {
    const reason = stage.skip?.(input.run);
    if (reason) print(`skip the ${stage.title} stage: ${reason}`);
    else await stage.preview(input);
  }
}
