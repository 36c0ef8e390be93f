import { isPullRequest, warnOfSideBranch } from "../ci/detect.ts";
import { selectBackends } from "../cit/backends/select.ts";
import type { TestResult } from "../cit/result.ts";
import { inGroup, log, print } from "../core/log.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Parcel } from "../publish/publication.ts";
import type { Publisher } from "../publish/publisher.ts";
import { showImageTable } from "../report/image_table.ts";
import { Reporter } from "../report/reporter.ts";
import { buildAll, type BuildOptions, checkHosts } from "./building.ts";
import { hasImages } from "./images.ts";
import { previewBuilds, previewPushes } from "./preview.ts";
import { checkVerdicts, openPublisher, publishImages, type PublishSettings } from "./publishing.ts";
import { enforceAudit, type Review, reviewImages, reviewSections } from "./review.ts";
import type { Run } from "./run.ts";
import { gate, imageSubject, testBuilt, type TestOptions } from "./testing.ts";

/** The options of every stage. */
export interface PipelineOptions {
  readonly build: BuildOptions;
  readonly test: TestOptions;
  readonly publish: PublishSettings;
}

/** What a stage gets from those before it. */
export interface PipelineState extends PipelineOptions {
  readonly reporter: Reporter;
  readonly publisher?: Publisher;
  /** Images get here only by passing their gates, or by `[skip test]`. */
  readonly images: readonly BuiltImage[];
  readonly reviews?: readonly Review[];
  readonly parcels?: readonly Parcel[];
  /** Hears of each image as soon as its own tests are over. */
  onTested?(built: BuiltImage, passed: boolean): void;
}

/** One step of the pipeline. A failure ends the run. */
interface Stage {
  readonly title: string;
  /** The reason not to run it. */
  skip?(run: Run): string | undefined;
  run(run: Run, state: PipelineState): Promise<Partial<PipelineState> | void>;
  /** Prints what it would do. */
  preview(run: Run, options: PipelineOptions): void;
}

function previewTests({ plan, builders }: Run, { test: { backend } }: PipelineOptions): void {
  const backends = selectBackends(plan.project, { backend, engines: builders.engines }).join(" and ");
  print(`test ${plan.targets.map(({ label }) => label).join(", ") || "the stack"} with ${backends}`);
}

/** One stage, so that a variant is tested while the next is built. */
const buildAndTest: Stage = {
  title: "Build and test",
  async run(run, { build, test, reporter, onTested }) {
    if (run.skips.test) {
      log.warn(`skipping the tests: ${run.skips.test}`);
      return {
        images: await buildAll(run, { ...build, afterEach: (built) => Promise.resolve(onTested?.(built, true)) }),
      };
    }
    let images: BuiltImage[] = [];
    await gate(run, {
      reporter,
      options: test,
      async tests(stage) {
        const results = new Map<BuiltImage, TestResult[]>();
        const afterEach = async (built: BuiltImage): Promise<void> => {
          results.set(built, await stage.test(imageSubject(run, built)));
          onTested?.(built, results.get(built)!.every(({ passed }) => passed));
        };
        images = await buildAll(run, { ...build, afterEach });
        return images.flatMap((built) => results.get(built)!);
      },
    });
    return { images };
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
  run: (run, { test, reporter }) => testBuilt(run, { reporter, options: test }),
  preview: previewTests,
};

const audit: Stage = {
  title: "Audit",
  async run(run, { images, reporter }) {
    const reviews = await reviewImages(run, { images, withDiff: true });
    await reporter.addSections(reviewSections(reviews));
    enforceAudit(run, reviews);
    return { reviews };
  },
  preview({ plan: { project: { audit: { fail } } } }) {
    if (fail !== "never") print(`audit the images, and stop on ${fail} findings`);
  },
};

const push: Stage = {
  title: "Push",
  skip: ({ skips }) => skips.push,
  async run(run, { images, reviews, publisher, publish }) {
    if (!publisher) throw new Error("the push stage runs without a publisher");
    if (run.skips.test) checkVerdicts(images, { force: false });
    return { parcels: await publishImages(run, { ...publish, publisher, images, reviews, withLists: true }) };
  },
  preview: (run) => previewPushes(run),
};

const sbom: Stage = {
  title: "SBOM",
  skip: ({ skips }) => isPullRequest() ? skips.push : skips.sbom,
  run: async (run, { images }) => (await import("./sboms.ts")).writeSboms(run, { images, formats: [], embed: false }),
  preview: ({ plan }) => print(`write the SBOM of ${plan.targets.map(({ label }) => label).join(", ")}`),
};

/** The stages that decide whether images may be published, and those that publish them. */
function stagesOf({ plan }: Run): Record<"verify" | "release", readonly Stage[]> {
  return hasImages(plan, "build")
    ? { verify: [buildAndTest, audit], release: [push, sbom] }
    : { verify: [testStack], release: [] };
}

/** One project's way through the stages. */
export class Pipeline {
  readonly #stages: ReturnType<typeof stagesOf>;

  constructor(private readonly run: Run, public state: PipelineState) {
    this.#stages = stagesOf(run);
    state.reporter.name = run.plan.project.name;
  }

  async #pass(stages: readonly Stage[]): Promise<void> {
    for (const stage of stages) {
      const reason = stage.skip?.(this.run);
      if (reason) log.info(`skipping the ${stage.title} stage: ${reason}`);
      else this.state = { ...this.state, ...await inGroup(stage.title, () => stage.run(this.run, this.state)) };
    }
  }

  /** Builds, tests and audits. */
  async verify(): Promise<void> {
    // A missing registry, tool, key or login should not come to light after an hour of building.
    if (this.#stages.release.length > 0 && !push.skip?.(this.run)) {
      const publisher = await openPublisher(this.run, this.state.publish);
      await publisher.checkLogins();
      warnOfSideBranch();
      this.state = { ...this.state, publisher };
    }
    await this.#pass(this.#stages.verify);
  }

  /** Pushes, and writes the SBOMs. */
  release(): Promise<void> {
    return this.#pass(this.#stages.release);
  }
}

/** Takes one project through all stages, and ends with a table of its images. */
export async function ciRun(run: Run, options: PipelineOptions & { reporter: Reporter }): Promise<void> {
  const pipeline = new Pipeline(run, { ...options, images: [] });
  await pipeline.verify();
  await pipeline.release();
  const { images, parcels = [], reporter } = pipeline.state;
  showImageTable(images.map((built) => ({
    built,
    results: reporter.results.filter(({ imageId }) => imageId === built.image.id),
    tags: parcels.filter(({ release, variant }) =>
      release ? release.target === built.target : variant === built.target.variant
    )
      .flatMap(({ tags }) => tags),
  })));
}

/** Prints what `ciRun` would do. */
export function previewCiRun(run: Run, options: PipelineOptions): void {
  for (const stage of Object.values(stagesOf(run)).flat()) {
    const reason = stage.skip?.(run);
    if (reason) print(`skip the ${stage.title} stage: ${reason}`);
    else stage.preview(run, options);
  }
}
