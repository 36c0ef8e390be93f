import { unfinishedBuild } from "../build/attempts.ts";
import { type BuildChoices, type BuildJob, buildTarget, fromScratch, prepareBuilds } from "../build/build.ts";
import { dispatch } from "../builders/dispatch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { unique } from "../core/text.ts";
import { mayUseStoredParent } from "../freshness/rebuild.ts";
import { reusedStages } from "../plan/build_record.ts";
import type { BuiltImage } from "../plan/built.ts";
import { keyOf } from "../plan/graph.ts";
import type { Outcome } from "../plan/outcome.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { runsOnFreeBsd } from "../tools/podman/engine.ts";
import { ping } from "../tools/podman/hosts.ts";
import { type Image, untagImage } from "../tools/podman/images.ts";
import { BuiltParents } from "./built_parents.ts";
import type { Decisions } from "./decision.ts";
import { earlierRelease } from "./earlier_release.ts";
import { graphOf } from "./planning.ts";
import type { ProjectRun } from "./run.ts";
import { staleWarnings } from "./uncommitted.ts";

const FAILED_WITH_REUSE = "the image has failed its test with the reused one";

/** How to build. */
export interface BuildOptions extends BuildChoices {
  /** How many builds one host runs at once. By default, as many as it has CPUs, and one on FreeBSD. */
  readonly parallel?: number;
}

/** Throws, before any work, if a target has no host or cannot be built on the ones it has. */
export function checkHosts({ plan, builders }: ProjectRun, { noCache }: Pick<BuildOptions, "noCache">): void {
  for (const { arch, cacheVolumes, label, variant } of plan.targets) {
    const other = plan.project.isLinux && builders.hostsFor(arch).find(({ os }) => os !== "linux");
    if (other) throw new Failure(`--os linux needs a Linux host, and ${other.name} runs ${other.os}`);
    const remote = builders.hostsFor(arch).find(({ connection }) => connection);
    if (!remote || noCache || cacheVolumes.length === 0) continue;
    const message =
      `${label} has cache_dirs, which are host paths and cannot be mounted on ${remote.name}; pass --no-cache`;
    throw new Failure(message, { location: variant.location });
  }
}

/** Whether an image that has failed its test has a reused stage, and so gets another build. If so, it warns. */
export function hasFailedWithReuse(
  { project }: Plan,
  { target, image }: Pick<BuiltImage, "target" | "image">,
): boolean {
  if (reusedStages(project.name, image).length === 0) return false;
  log.warn(
    `${target.label} has failed with a reused stage, whose libraries may have changed; building it again without`,
  );
  return true;
}

/** Builds every target, parents first. `test` gets each image while its host already builds the next. */
export async function buildAll(
  run: ProjectRun,
  options: BuildOptions & {
    builtParents?: BuiltParents;
    decisions?: Decisions;
    test?(built: BuiltImage): Promise<Outcome>;
    /** Gets each target whose own build fails. */
    onFailure?(target: Target): void;
    /** Set if the targets have failed their tests with reused stages. */
    afterFailedTest?: boolean;
  },
): Promise<BuiltImage[]> {
  const { plan, builders } = run;
  const { builtParents = new BuiltParents(graphOf([plan]), [plan]), test } = options;
  builtParents.checkAcyclic(plan);
  // The note outlasts a failure, an interrupt and a kill.
  for (const target of plan.targets) unfinishedBuild(target).write(true);
  checkHosts(run, options);
  (await staleWarnings(plan)).forEach(log.warn);
  const prefixed = plan.targets.length > 1 && (options.parallel !== 1 || builders.engines.length > 1);
  const settings = await prepareBuilds(plan, { ...options, prefixed, registries: run.registries });
  // A build has no time limit, so a podman that hangs must be found out first.
  const local = unique(plan.targets.flatMap(({ arch }) => builders.hostsFor(arch))).filter(({ connection }) =>
    !connection
  );
  await allFinished(local.map(ping));

  // On ZFS, a build holds podman's store for minutes.
  const isFreeBsd = (await allFinished(builders.engines.map(runsOnFreeBsd))).includes(true);
  return await dispatch(builders, {
    targets: plan.targets,
    job: {
      turnsPerHost: options.parallel ?? (isFreeBsd ? 1 : undefined),
      // Also for its stack, because a target that waits in its turn could not be told of a sibling's failure.
      isReady: (target) =>
        Promise.all([false, true].map((isForTest) => builtParents.imagesFor(plan, { target, isForTest }))),
      async work(target, { engine, release }): Promise<BuiltImage> {
        const fresh = await builtParents.imagesFor(plan, { target, isForTest: false });
        const { assessment } = options.decisions?.get(keyOf({ plan, target })) ?? {};
        const mayUseStored = (reference: string, { id }: Image): boolean =>
          !assessment || mayUseStoredParent(assessment, { reference, id });
        const earlier = await earlierRelease(run, { target, noCache: options.noCache });
        const job = { engine, settings, fresh, earlier, mayUseStored, onBuilt: release };
        const buildAndTest = async (job: BuildJob): Promise<{ built: BuiltImage; outcome: Outcome }> => {
          const built = await buildTarget(target, job).catch((error: unknown) => {
            options.onFailure?.(target);
            throw error;
          });
          unfinishedBuild(target).write(false);
          // An older image of this name on another host must not be what a later command finds.
          const others = builders.hostsFor(target.arch).filter((other) => other !== engine);
          await Promise.allSettled(others.map((other) => untagImage(other, target.buildRef)));
          return { built, outcome: await test?.(built) ?? "passed" };
        };
        let result = await buildAndTest(options.afterFailedTest ? fromScratch(job, FAILED_WITH_REUSE) : job);
        if (result.outcome === "failed" && hasFailedWithReuse(plan, result.built)) {
          result = await buildAndTest(fromScratch(job, FAILED_WITH_REUSE));
        }
        builtParents.settle(plan, result);
        return result.built;
      },
    },
  });
}
