import { bringParents } from "../build/pinned_parents.ts";
import type { BackendName } from "../runtime/backend.ts";
import { selectBackends } from "../runtime/select.ts";
import type { TestResult } from "../cit/result.ts";
import { resolveSpec, type Subject } from "../runtime/spec.ts";
import { Tester, type TesterOptions } from "../cit/tester.ts";
import { rememberVerdict, termsOf } from "../cit/verdicts.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure, Failures } from "../core/errors.ts";
import { log } from "../core/log.ts";
import type { BuiltImage } from "../plan/built.ts";
import { defaultArch } from "../plan/plan.ts";
import type { PullPolicy } from "../registry/puller.ts";
import type { Reporter, ReportFiles } from "../report/reporter.ts";
import { announce } from "../report/test_console.ts";
import type { BuildOptions } from "./building.ts";
import type { BuiltParents } from "./built_parents.ts";
import { currentImages, whyStale } from "./changes.ts";
import { findImages, hasImages } from "./images.ts";
import type { ProjectRun } from "./run.ts";

/** How to test, and where the results go. */
export interface TestOptions extends ReportFiles, TesterOptions {
  readonly backend?: BackendName | "all";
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

/** The stack of a project without images, as something to test. */
function stackSubject(run: ProjectRun): Subject {
  const { plan: { project, repository }, hosts } = run;
  if (project.isLinux) hasImages(run.plan, "test");
  if (!project.cit.compose) {
    throw new Failure(`there is nothing to test in ${project.dir}: it has no variants, and cit.compose is not set`);
  }
  const [engine] = hosts.hostsFor(defaultArch(project, hosts.engines[0]?.arch ?? "amd64"));
  return { project, registry: run.plan.registry, engine: engine!, reference: repository, label: project.name };
}

/** What a separate command starts: the built images, or else the project's stack. With `build`, changed ones are built. */
export async function findSubjects(run: ProjectRun, build?: BuildOptions): Promise<Subject[]> {
  if (run.plan.targets.length === 0) return [stackSubject(run)];
  const images = await (build ? currentImages(run, build) : findImages(run, { orFinal: true }));
  return images.map((built) => imageSubject(run, built));
}

/** Overrules the flags that would leave a part of the test out. */
function forWholeTest({ backend, puid }: TestOptions): Pick<TestOptions, "backend" | "puid"> {
  if (puid === false) log.warn("ignoring --puid=false, because a push needs the whole test; set cit.puid instead");
  return { backend: backend === "appjail" ? "all" : backend, puid: puid || undefined };
}

/** The tests of one run: takes subjects as they come, as many at once as each host allows. */
export class TestStage implements AsyncDisposable {
  readonly #tester: Tester;
  readonly #backends: readonly BackendName[];
  readonly #skipsOwnership: boolean;

  constructor(private readonly run: ProjectRun, private readonly options: TestOptions) {
    if (run.plan.project.lostGates.length > 0) throw new Failures(run.plan.project.lostGates);
    const { backend, puid } = options.mustBeWhole ? forWholeTest(options) : options;
    this.#backends = selectBackends(run.plan.project, { backend, engines: run.hosts.engines });
    this.#skipsOwnership = puid === false;
    this.#tester = new Tester({
      ...options,
      puid,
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

  /** Remembers a verdict, and lets no pass that has left something out lead to a push. */
  #conclude(subject: Subject, { result, terms }: { result: TestResult; terms: string }): void {
    const { image, label } = subject;
    const lacksOwnership = this.#skipsOwnership && resolveSpec(subject, {}).puid;
    const leftOut = result.leftOut ?? (lacksOwnership ? "--puid=false left out the ownership test" : undefined);
    if (image) rememberVerdict({ ...subject, image }, { ...result, leftOut }, terms);
    if (this.options.mustBeWhole && result.passed && leftOut) {
      throw new Failure(`${label} has not had the whole test, so it is not pushed: ${leftOut}`);
    }
  }

  /** Tests a subject on each backend. Throws, in place of a verdict, if its host has dropped out. */
  async test(given: Subject): Promise<TestResult[]> {
    const subject = await this.#withStackImages(given);
    const { engine, variant } = subject;
    // Taken first, because a file may be edited while the test runs.
    const terms = termsOf(this.run.plan, { variant, skips: this.run.skips });
    const results: TestResult[] = [];
    for (const backend of this.#backends) {
      engine.session.signal.throwIfAborted();
      const result = await this.#tester.test(subject, backend);
      if (!result.passed && !await this.run.hosts.confirm(engine)) engine.session.signal.throwIfAborted();
      announce(result);
      this.#conclude(subject, { result, terms });
      results.push(result);
    }
    return results;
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

/** Tests images, and throws unless each has today's source and passes. */
export async function testImages(
  run: ProjectRun,
  { images, reporter, ...options }: TestOptions & { images: readonly BuiltImage[]; reporter: Reporter },
): Promise<TestResult[]> {
  const stale = (await allFinished(images.map((built) => whyStale(run.plan, built)))).filter(Boolean);
  if (stale.length > 0) {
    throw new Failures(stale.map((why) => ({ message: `${why}; run dbuild test --build to test the current source` })));
  }
  await using stage = new TestStage(run, options);
  const tests = (await allFinished(images.map((built) => stage.test(imageSubject(run, built))))).flat();
  await judgeResults(reporter, tests);
  return tests;
}

/** Tests what was built before, or else the project's stack. With `build`, it first builds what has changed. */
export async function testBuilt(
  run: ProjectRun,
  { build, ...options }: TestOptions & { reporter: Reporter; build?: BuildOptions },
): Promise<void> {
  const { plan: { project, targets }, skips } = run;
  if (skips.test) return log.info(`skipping the tests: ${skips.test}`);
  if (project.lostGates.length > 0) throw new Failures(project.lostGates);
  if (targets.length > 0) {
    const images = await (build ? currentImages(run, build) : findImages(run, { orFinal: true, mustBeLatest: true }));
    await testImages(run, { ...options, images });
  } else {
    await using stage = new TestStage(run, options);
    await judgeResults(options.reporter, await stage.test(stackSubject(run)));
  }
}
