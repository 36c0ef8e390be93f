// Whether a project's files have changed: since an image was built, or since a moment.

import { resolve } from "node:path";
import { unfinishedBuild } from "../build/attempts.ts";
import type { Subject } from "../cit/spec.ts";
import { allFinished } from "../core/concurrency.ts";
import { ignoreFailure } from "../core/errors.ts";
import { isFile, stat } from "../core/files.ts";
import { sleep } from "../core/poll.ts";
import { changedSinceBuild } from "../freshness/source.ts";
import { buildRecordOf } from "../plan/build_record.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { filesOf } from "../project/fingerprint.ts";
import { ignoreFileOf, inputsOf } from "../project/inputs.ts";
import { COMPOSE_FILES, CONFIG_FILES } from "../project/locate.ts";
import type { Project } from "../project/project.ts";
import { buildAll, type BuildOptions } from "./building.ts";
import { storedImages } from "./images.ts";
import type { ProjectRun } from "./run.ts";

const WATCH_MS = 200;

/** The parts of a built image's source that have changed since. */
export async function changedSources(
  { dir, name }: Project,
  { target, image, engine }: Pick<Subject, "target" | "image" | "engine">,
): Promise<string[]> {
  const record = image && buildRecordOf(name, image);
  if (!record || !target || !isFile(resolve(dir, target.variant.containerfile))) return [];
  return await changedSinceBuild(record, { dir, target, host: engine });
}

async function isCurrent({ project }: Plan, built: BuiltImage | undefined): Promise<boolean> {
  const record = built && buildRecordOf(project.name, built.image);
  // The values of --build-arg are not recorded, so such an image is never known to be the config's.
  if (!record || record.given?.length || unfinishedBuild(built.target).value) return false;
  return (await changedSources(project, built)).length === 0;
}

/** The images of a run's targets. They are built first, unless each is known to have today's source. */
export async function currentImages(run: ProjectRun, options: BuildOptions): Promise<BuiltImage[]> {
  const stored = await storedImages(run);
  const current = await allFinished(stored.map((built) => isCurrent(run.plan, built)));
  // One variant may be built from another, so a change builds them all. The cache makes the unchanged ones cheap.
  return current.every(Boolean) ? stored.filter((built) => built !== undefined) : await buildAll(run, options);
}

/** Changes whenever a file is written that decides how a plan's images are built or started. */
export function sourceStamp({ project: { dir }, targets }: Plan): string {
  const filesFor = (target: Target): string[] => {
    const { containerfile } = target.variant;
    try {
      return [containerfile, ignoreFileOf(dir, containerfile) ?? containerfile, ...filesOf(inputsOf(dir, target))];
    } catch (error) {
      // An editor may be half-way through saving. The build says what is wrong, if it stays so.
      ignoreFailure(error);
      return [containerfile];
    }
  };
  return [...CONFIG_FILES, ...COMPOSE_FILES, ...targets.flatMap(filesFor)].map((path) => {
    const { size, ctime, mtime } = stat(resolve(dir, path)) ?? {};
    return [path, size, ctime?.getTime(), mtime?.getTime()].join();
  }).join("\n");
}

/** Returns once a plan's files differ from a stamp, and have come to rest. */
export async function nextChange(plan: Plan, { since, signal }: { since: string; signal: AbortSignal }): Promise<void> {
  for (let before = since;;) {
    await sleep(WATCH_MS, signal);
    const now = sourceStamp(plan);
    if (now !== since && now === before) return;
    before = now;
  }
}
