import { bringParents } from "../build/pinned_parents.ts";
import type { BackendName } from "../runtime/backend.ts";
import { selectBackends } from "../runtime/select.ts";
import type { TestResult } from "../cit/result.ts";
import type { Subject } from "../runtime/spec.ts";
import { Tester, type TesterOptions } from "../cit/tester.ts";
import { rememberVerdict } from "../cit/verdicts.ts";
import { allFinished, Semaphore } from "../core/concurrency.ts";
import { Failure, Failures } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import type { BuiltImage } from "../plan/built.ts";
import { defaultArch, narrowed } from "../plan/plan.ts";
import type { PullPolicy } from "../registry/puller.ts";
import type { Reporter, ReportFiles } from "../report/reporter.ts";
import { announce } from "../report/test_console.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { buildAll, type BuildOptions, hasFailedWithReuse } from "./building.ts";
import type { BuiltParents } from "./built_parents.ts";
import { changedSources, currentImages } from "./changes.ts";
import { findImages, hasImages } from "./images.ts";
import type { ProjectRun } from "./run.ts";

/** How to test, and where the results go. */
export interface TestOptions extends ReportFiles, TesterOptions {
  readonly backend?: BackendName | "all";
  /** How many tests one host runs at once. By default, as many as it has CPUs. */
  readonly parallel?: number;
  /** When to pull the other images of a stack. */
  readonly pull?: PullPolicy;
  /** Where a stack gets the images that the same run builds. */
  readonly builtParents?: BuiltParents;
}

/** A built image, as something to test. */
export function imageSubject({ plan }: ProjectRun, { target, engine, image, reference }: BuiltImage): Subject {
  return {
    project: plan.project,
    registry: plan.registry,
    engine,
    target,
    image,
    reference,
    label: target.label,
    variant: target.variant,
  };
}

/** What a separate command tests: the built images, or else the project's stack. With `build`, changed ones are built. */
export async function findSubjects(run: ProjectRun, build?: BuildOptions): Promise<Subject[]> {
  const { plan: { project, targets, repository }, builders } = run;
  if (targets.length > 0) {
    const images = await (build ? currentImages(run, build) : findImages(run, { orFinal: true }));
    return images.map((built) => imageSubject(run, built));
  }
  if (project.isLinux) hasImages(run.plan, "test");
  if (!project.cit.compose) {
    throw new Failure(`there is nothing to test in ${project.dir}: it has no variants, and cit.compose is not set`);
  }
  const [engine] = builders.hostsFor(defaultArch(project, builders.engines[0]?.arch ?? "amd64"));
  return [{ project, registry: run.plan.registry, engine: engine!, reference: repository, label: project.name }];
}

/** The projects of a run share each host. */
const turns = new WeakMap<Engine, Semaphore>();

/** The tests of one run: takes subjects as they come, as many at once as each host allows. */
export class TestStage implements AsyncDisposable {
  readonly #tester: Tester;
  readonly #backends: readonly BackendName[];

  constructor(private readonly run: ProjectRun, private readonly options: TestOptions) {
    if (run.plan.project.lostGates.length > 0) throw new Failures(run.plan.project.lostGates);
    this.#backends = selectBackends(run.plan.project, { backend: options.backend, engines: run.builders.engines });
    this.#tester = new Tester({
      ...options,
      keepEvidence: options.report !== undefined,
      skipUpgrade: run.skips.upgrade,
    });
  }

  async #withStackImages(subject: Subject): Promise<Subject> {
    const { engine, target } = subject;
    const { builtParents, pull } = this.options;
    const fresh = (await builtParents?.imagesFor(this.run.plan, { target, isForTest: true }) ?? [])
      .filter(({ built }) => built.target.arch === (target ?? engine).arch);
    await bringParents(engine, fresh);
    return { ...subject, pull, stackImages: new Map(fresh.map(({ reference, built }) => [reference, built.image.id])) };
  }

  /** Tests a subject on each backend. Throws, in place of a verdict, if its host has dropped out. */
  async test(given: Subject): Promise<TestResult[]> {
    const subject = await this.#withStackImages(given);
    const { engine, image } = subject;
    const slots = turns.get(engine) ?? new Semaphore(this.options.parallel ?? engine.cpus);
    turns.set(engine, slots);
    return await slots.run(async () => {
      const results: TestResult[] = [];
      for (const backend of this.#backends) {
        engine.session.signal.throwIfAborted();
        const result = await this.#tester.test({ ...subject, slots }, backend);
        if (!result.passed && !await this.run.builders.confirm(engine)) engine.session.signal.throwIfAborted();
        announce(result);
        // A pass that leaves tests out says nothing of them.
        if (image && !(result.quick && result.passed)) rememberVerdict({ ...subject, image }, result);
        results.push(result);
      }
      return results;
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#tester[Symbol.asyncDispose]();
  }
}

/** Writes the reports of some tests, and throws unless every one passed. */
export async function judgeResults(reporter: Reporter, results: readonly TestResult[]): Promise<void> {
  await reporter.addResults(results);
  const failed = results.filter(({ passed }) => !passed).map(({ label }) => label);
  if (failed.length > 0) throw new Failure(`${failed.length} of ${results.length} failed: ${failed.join(", ")}`);
}

/** Tests one subject. One that fails with a reused stage is built and tested again, if its source is still the same. */
async function testSubject(
  run: ProjectRun,
  { stage, subject }: { stage: TestStage; subject: Subject },
): Promise<TestResult[]> {
  const { target, image, label } = subject;
  const changed = await changedSources(subject.project, subject);
  if (changed.length > 0) {
    log.warn(`${label} was built before ${changed.join(" and ")} changed; run dbuild build to test the current source`);
  }
  const results = await stage.test(subject);
  if (results.every(({ passed }) => passed) || !target || !image) return results;
  const isRepeatable = changed.length === 0 && !buildRecordOf(run.plan.project.name, image)?.given?.length;
  if (!isRepeatable || !hasFailedWithReuse(run.plan, { target, image })) return results;
  const options = { noCache: false, reuseLayers: true, pull: "missing", afterFailedTest: true } as const;
  const [built] = await buildAll({ ...run, plan: narrowed(run.plan, [target]) }, options);
  return await stage.test(imageSubject(run, built!));
}

/** Tests what was built before. With `build`, it first builds what has changed. */
export async function testBuilt(
  run: ProjectRun,
  { reporter, build, ...options }: TestOptions & { reporter: Reporter; build?: BuildOptions },
): Promise<void> {
  if (run.skips.test) return log.info(`skipping the tests: ${run.skips.test}`);
  await using stage = new TestStage(run, options);
  const subjects = await findSubjects(run, build);
  const results = await allFinished(subjects.map((subject) => testSubject(run, { stage, subject })));
  await judgeResults(reporter, results.flat());
}
