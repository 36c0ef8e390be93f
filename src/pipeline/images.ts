import { allFinished, Slots } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { type Built, checkArchitecture } from "../plan/built.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { inspectImage } from "../tools/podman/images.ts";
import type { Run } from "./run.ts";

const LOOKUPS_AT_ONCE = 4;

/** Whether there are images to work on. A stack has none, which is said; any other project must have some. */
export function hasImages({ project, targets }: Plan, verb: string): boolean {
  if (targets.length > 0) return true;
  if (project.type !== "stack" && !project.cit.compose) {
    throw new Failure(`there is nothing to ${verb} in ${project.dir}: it has no Containerfile and lists no variants`);
  }
  log.info(`nothing to ${verb}: ${project.name} is a stack`);
  return false;
}

async function findOne(
  { fleet }: Run,
  { target, references }: { target: Target; references: string[] },
): Promise<Built> {
  const hosts = fleet.hostsFor(target.arch);
  for (const reference of references) {
    const found = await allFinished(hosts.map(async (engine) => {
      const image = await inspectImage(engine, reference);
      return image ? [{ target, engine, image, reference }] : [];
    }));
    const [newest] = found.flat().sort((a, b) => b.image.created - a.image.created);
    if (!newest) continue;
    checkArchitecture(newest);
    return newest;
  }
  const where = hosts.some(({ connection }) => connection) ? ` on ${hosts.map(({ name }) => name).join(" or ")}` : "";
  throw new Failure(`${target.buildRef} has not been built${where}; run dbuild build first`);
}

/** Finds the image of each target on the host that built it. With `orFinal`, one under its final tag will do too. */
export function findImages(run: Run, { orFinal = false }: { orFinal?: boolean } = {}): Promise<Built[]> {
  const slots = new Slots(LOOKUPS_AT_ONCE);
  return allFinished(run.plan.targets.map((target) => {
    const final = `${run.plan.repository}:${target.variant.tag}`;
    const references = [target.buildRef, ...orFinal ? new Set([final + target.suffix, final]) : []];
    return slots.run(() => findOne(run, { target, references }));
  }));
}
