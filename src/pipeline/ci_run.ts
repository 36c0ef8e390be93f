import { isPullRequest, warnOfSideBranch } from "../ci/detect.ts";
import { selectBackends } from "../cit/backends/select.ts";
import type { TestResult } from "../cit/result.ts";
import { inGroup, log, print } from "../core/log.ts";
import type { Built } from "../plan/built.ts";
import type { Parcel } from "../publish/plan.ts";
import type { Publisher } from "../publish/publisher.ts";
import { buildAll, type BuildOptions, checkHosts } from "./building.ts";
import { hasImages } from "./images.ts";
import { previewBuilds, previewPushes } from "./preview.ts";
import { checkVerdicts, openPublisher, publishImages, type PublishSettings } from "./publishing.ts";
import type { Run } from "./run.ts";
import { gate, imageSubject, testBuilt, type TestOptions } from "./testing.ts";

/** The options of every stage. */
export interface PipelineOptions {
  readonly build: BuildOptions;
  readonly test: TestOptions;
  readonly publish: PublishSettings;
}

/** What a stage gets from those before it. */
interface State extends PipelineOptions {
  readonly publisher?: Publisher;
  /** Images get here only by passing their gates, or by `[skip test]`. */
  readonly images: readonly Built[];
  readonly parcels?: readonly Parcel[];
}

/** One step of the pipeline. A failure ends the run. */
interface Stage {
  readonly title: string;
  /** The reason not to run it. */
  skip?(run: Run): string | undefined;
  run(run: Run, state: State): Promise<Partial<State> | void>;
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
  async run(run, { build, test }) {
    if (run.skips.test) {
      log.warn(`skipping the tests: ${run.skips.test}`);
      return { images: await buildAll(run, build) };
    }
    let images: Built[] = [];
    await gate(run, {
      options: test,
      async tests(stage) {
        const results = new Map<Built, TestResult[]>();
        const afterEach = async (built: Built): Promise<void> => {
          results.set(built, await stage.test(imageSubject(run, built)));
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
  run: (run, { test }) => testBuilt(run, test),
  preview: previewTests,
};

const push: Stage = {
  title: "Push",
  skip: ({ skips }) => skips.push,
  async run(run, { images, publisher, publish }) {
    if (!publisher) throw new Error("the push stage runs without a publisher");
    if (run.skips.test) checkVerdicts(images, { force: false });
    return { parcels: await publishImages(run, { ...publish, publisher, images, withLists: true }) };
  },
  preview: (run) => previewPushes(run),
};

const sbom: Stage = {
  title: "SBOM",
  skip: ({ skips }) => isPullRequest() ? skips.push : skips.sbom,
  run: async (run, { images }) => (await import("./sboms.ts")).writeSboms(run, { images, formats: [], embed: false }),
  preview: ({ plan }) => print(`write the SBOM of ${plan.targets.map(({ label }) => label).join(", ")}`),
};

function stagesOf({ plan }: Run): readonly Stage[] {
  return hasImages(plan, "build") ? [buildAndTest, push, sbom] : [testStack];
}

/** Builds, tests, publishes and describes. */
export async function ciRun(run: Run, options: PipelineOptions): Promise<void> {
  const stages = stagesOf(run);
  // A missing registry, tool, key or login should not come to light after an hour of building.
  const publisher = stages.includes(push) && !push.skip?.(run) ? await openPublisher(run, options.publish) : undefined;
  await publisher?.checkLogins();
  if (publisher) warnOfSideBranch();
  let state: State = { ...options, publisher, images: [] };
  for (const stage of stages) {
    const reason = stage.skip?.(run);
    if (reason) log.info(`skipping the ${stage.title} stage: ${reason}`);
    else state = { ...state, ...await inGroup(stage.title, () => stage.run(run, state)) };
  }
}

/** Prints what `ciRun` would do. */
export function previewCiRun(run: Run, options: PipelineOptions): void {
  for (const stage of stagesOf(run)) {
    const reason = stage.skip?.(run);
    if (reason) print(`skip the ${stage.title} stage: ${reason}`);
    else stage.preview(run, options);
  }
}
