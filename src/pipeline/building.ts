import { unfinishedBuild } from "../build/attempts.ts";
import { type BuildChoices, buildTarget, prepareBuilds } from "../build/build.ts";
import { dispatch, type Turn } from "../builders/dispatch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { unique } from "../core/text.ts";
import type { Assessment } from "../freshness/assessment.ts";
import { mayUseStoredParent } from "../freshness/rebuild.ts";
import { versionToBuild } from "../freshness/upstream.ts";
import { webFor } from "../freshness/web_sources.ts";
import type { BuiltImage } from "../plan/built.ts";
import { narrowed, type Target } from "../plan/plan.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import type { Signer } from "../release/attest/signer.ts";
import { runsOnFreeBsd } from "../tools/podman/engine.ts";
import { ping } from "../tools/podman/hosts.ts";
import { type Image, untagImage } from "../tools/podman/images.ts";
import { BuiltParents } from "./built_parents.ts";
import { earlierRelease } from "./earlier_release.ts";
import { graphOf } from "./planning.ts";
import type { ProjectRun } from "./run.ts";
import { staleFiles } from "./uncommitted.ts";

/** How to build. */
export interface BuildOptions extends BuildChoices {
  /** How many builds one host runs at once. By default, as many as it has CPUs, and one on FreeBSD. */
  readonly parallel?: number;
}

/** A turn on a host. */
export interface BuildTurn extends Turn {
  /** Whether to keep the published app, by reusing the stages that its release has stored. Nothing else reuses one. */
  readonly isPatch?: boolean;
  /** Whether such a stage may be older than `build.max_age`. */
  readonly isAnyAge?: boolean;
  /** The published image whose version to pass as `UPSTREAM_VERSION`, in place of the latest. */
  readonly keep?: PublishedImage;
  /** If set, it decides whether a stored copy of a parent that cannot be pulled will do. */
  readonly assessment?: Assessment;
  onReuse?(): void;
}

/** Throws, before any work, if a target has no host or cannot be built on the ones it has. */
export function checkHosts({ plan, hosts }: ProjectRun, { noCache }: Pick<BuildOptions, "noCache">): void {
  for (const { arch, cacheVolumes, label, variant } of plan.targets) {
    const other = plan.project.isLinux && hosts.hostsFor(arch).find(({ os }) => os !== "linux");
    if (other) throw new Failure(`--os linux needs a Linux host, and ${other.name} runs ${other.os}`);
    const remote = hosts.hostsFor(arch).find(({ connection }) => connection);
    if (!remote || noCache || cacheVolumes.length === 0) continue;
    const message =
      `${label} has cache_dirs, which are host paths and cannot be mounted on ${remote.name}; pass --no-cache`;
    throw new Failure(message, { location: variant.location });
  }
}

/** The builds of one project, and the order in which its targets get their hosts. */
export interface Builds {
  /** Gives each target a turn on a host, once its parents are settled. If that host drops out, its work starts again. */
  inTurns<T>(work: (target: Target, turn: Turn) => Promise<T>): Promise<T[]>;
  /** Builds a target and ends its turn, so that the host builds the next while this image is tested. */
  build(target: Target, turn: BuildTurn): Promise<BuiltImage>;
}

/** Checks all that can be checked before the first build. The `uncertain` targets may turn out to need none. */
export async function openBuilds(
  run: ProjectRun,
  options: BuildOptions & { builtParents: BuiltParents; uncertain?: readonly Target[]; signer?: Signer },
): Promise<Builds> {
  const { plan, hosts } = run;
  const { builtParents: parents, uncertain, signer, parallel } = options;
  parents.checkAcyclic(plan);
  // The note outlasts a failure, an interrupt and a kill.
  for (const target of plan.targets) if (!uncertain?.includes(target)) unfinishedBuild(target).write(true);
  checkHosts(run, options);
  const stale = await staleFiles(plan);
  for (const { message, isOnlyLabels } of stale) if (isOnlyLabels) log.warn(message);
  const templateFaults = new Map(stale.flatMap((own) => own.isOnlyLabels ? [] : [[own.file, own.message]]));
  const prefixed = plan.targets.length > 1 && (parallel !== 1 || hosts.engines.length > 1);
  const settings = await prepareBuilds(plan, { ...options, prefixed, templateFaults, registries: run.registries });
  // A build has no time limit, so a podman that hangs must be found out first.
  const needed = unique(plan.targets.flatMap(({ arch }) => hosts.hostsFor(arch)));
  await allFinished(needed.filter(({ connection }) => !connection).map(ping));
  // On ZFS, a build holds podman's store for minutes.
  const isFreeBsd = (await allFinished(hosts.engines.map(runsOnFreeBsd))).includes(true);
  const web = webFor([plan], run.registries);
  const turnsPerHost = parallel ?? (isFreeBsd ? 1 : undefined);
  // Also for its stack, because a target that waits in its turn could not be told of a sibling's failure.
  const isReady = (target: Target): Promise<unknown> => parents.allFor(plan, target);
  return {
    inTurns: (work) => dispatch(hosts, { targets: plan.targets, turnsPerHost, isReady, work }),
    async build(target, { engine, release, isPatch, isAnyAge, keep, assessment, onReuse }) {
      const fresh = await parents.imagesFor(plan, { target, isForTest: false });
      const mayUseStored = (reference: string, { id }: Image): boolean =>
        !assessment || mayUseStoredParent(assessment, { reference, id });
      const earlier = await earlierRelease(run, { target, signer, isPatch: !!isPatch && !settings.noCache });
      const maxAge = isAnyAge ? Infinity : plan.project.maxAge;
      const job = { engine, settings, fresh, earlier: { ...earlier, maxAge }, mayUseStored, onBuilt: release, onReuse };
      const upstreamVersion = await versionToBuild({ plan, target }, { web, keep });
      if (upstreamVersion) log.info(`${target.label} gets UPSTREAM_VERSION=${upstreamVersion}`);
      const built = { ...await buildTarget({ ...target, upstreamVersion }, job), target };
      unfinishedBuild(target).write(false);
      // An older image of this name on another host must not be what a later command finds.
      const others = hosts.hostsFor(target.arch).filter((other) => other !== engine);
      await Promise.allSettled(others.map((other) => untagImage(other, target.buildRef)));
      return built;
    },
  };
}

/** Builds every target, parents first, and tests none. `parents` are other variants that are built already. */
export async function buildAll(
  run: ProjectRun,
  options: BuildOptions,
  parents: readonly BuiltImage[] = [],
): Promise<BuiltImage[]> {
  const plan = narrowed(run.plan, [...run.plan.targets, ...parents.map(({ target }) => target)]);
  const builtParents = new BuiltParents(graphOf([plan]), [plan]);
  for (const built of parents) builtParents.settle(plan, { target: built.target, built, outcome: "passed" });
  const builds = await openBuilds(run, { ...options, builtParents });
  return await builds.inTurns(async (target, turn) => {
    const built = await builds.build(target, turn);
    builtParents.settle(run.plan, { target, built, outcome: "passed" });
    return built;
  });
}
