import { unfinishedBuild } from "../build/attempts.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { timestamp, unique } from "../core/text.ts";
import { type BuiltImage, checkArchitecture } from "../plan/built.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { LINUX_CONTAINERFILE } from "../project/linux.ts";
import { inspectImages } from "../tools/podman/images.ts";
import type { ProjectRun } from "./run.ts";

/** Whether there are images to work on. A stack has none, which is said; any other project must have some. */
export function hasImages({ project, targets }: Plan, verb: string): boolean {
  if (targets.length > 0) return true;
  if (project.isLinux) throw new Failure(`--os linux needs a ${LINUX_CONTAINERFILE}, which ${project.dir} lacks`);
  if (project.type !== "stack" && !project.cit.compose) {
    throw new Failure(`there is nothing to ${verb} in ${project.dir}: it has no Containerfile and lists no variants`);
  }
  log.info(`nothing to ${verb}: ${project.name} is a stack`);
  return false;
}

/** The image of each target, if a host has one. With `orFinal`, one under its final tag will do too. */
export async function storedImages(
  { plan, hosts }: ProjectRun,
  { orFinal }: { orFinal?: boolean } = {},
): Promise<(BuiltImage | undefined)[]> {
  const namesOf = ({ buildRef, variant, suffix }: Target): string[] => {
    const final = `${plan.repository}:${variant.tag}`;
    return orFinal ? [buildRef, final + suffix, final] : [buildRef];
  };
  const names = unique(plan.targets.flatMap(namesOf));
  const engines = unique(plan.targets.flatMap(({ arch }) => hosts.hostsFor(arch)));
  const stores = await allFinished(
    engines.map(async (engine) => ({ engine, images: await inspectImages(engine, names) })),
  );
  return plan.targets.map((target) => {
    const own = hosts.hostsFor(target.arch);
    const newestUnder = (reference: string): BuiltImage | undefined =>
      stores.filter(({ engine, images }) => own.includes(engine) && images.has(reference))
        .map(({ engine, images }) => ({ target, engine, reference, image: images.get(reference)! }))
        .sort((a, b) => b.image.created - a.image.created)[0];
    return namesOf(target).map(newestUnder).find(Boolean);
  });
}

/** The same, where each target must have been built. With `mustBeLatest`, its latest build must have given the image. */
export async function findImages(
  run: ProjectRun,
  options: { orFinal?: boolean; mustBeLatest?: boolean } = {},
): Promise<BuiltImage[]> {
  return (await storedImages(run, options)).map((built, index) => {
    const target = run.plan.targets[index]!;
    if (!built) {
      const hosts = run.hosts.hostsFor(target.arch);
      const where = hosts.some(({ connection }) => connection)
        ? ` on ${hosts.map(({ name }) => name).join(" or ")}`
        : "";
      throw new Failure(`${target.buildRef} has not been built${where}; run dbuild build first`);
    }
    checkArchitecture(built);
    if (unfinishedBuild(target).value) {
      const created = timestamp(new Date(built.image.created));
      const message = `${target.label} is an older image, from ${created}: its latest build failed or did not finish`;
      if (options.mustBeLatest) throw new Failure(`${message}; run dbuild build again`);
      log.warn(message);
    }
    return built;
  });
}
