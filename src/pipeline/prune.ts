import { sweepRun } from "../builders/sweep.ts";
import { stat } from "../core/files.ts";
import { log, print } from "../core/log.ts";
import { confirm } from "../core/prompt.ts";
import { Workspace } from "../core/workspace.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { listImages, removeImage } from "../tools/podman/images.ts";
import { findResources, removeResources, type Resource } from "../tools/podman/leftovers.ts";
import { processExists } from "../tools/ps.ts";
import type { ProjectRun } from "./run.ts";

interface Leftover {
  readonly description: string;
  /** Absent where the sweep of its run removes it, in the right order. */
  remove?(): Promise<void>;
}

/** Whether a resource is this user's, from this machine, and has outlived both its run and that run's folder. */
function hasLostItsOwner({ owner }: Resource): boolean {
  const [hostname, uid, pid, ...dir] = owner?.split(":") ?? [];
  if (hostname !== Deno.hostname() || uid !== String(Deno.uid())) return false;
  return !stat(dir.join(":")) && !processExists(Number(pid));
}

async function leftoversOn(
  engine: Engine,
  scope: { run: ProjectRun; dead: readonly Workspace[]; variants: readonly string[] },
): Promise<Leftover[]> {
  const { run: { plan }, dead, variants } = scope;
  const where = engine.connection ? ` on ${engine.name}` : "";
  const leftovers: Leftover[] = [];
  for (const resource of await findResources(engine, "dbuild-")) {
    const description = `${resource.kind} ${resource.name}${where}`;
    const remove = (): Promise<void> => removeResources(engine, [resource]);
    if (dead.some(({ id }) => resource.name.includes(id))) leftovers.push({ description });
    else if (hasLostItsOwner(resource)) leftovers.push({ description, remove });
  }
  const current = plan.project.variants.map(({ tag }) => tag).filter((tag) => !variants.includes(tag));
  for (const { tag } of await listImages(engine, plan.repository)) {
    if (!tag.startsWith("build-") || current.includes(tag.slice("build-".length)) || current.includes(tag)) continue;
    const reference = `${plan.repository}:${tag}`;
    leftovers.push({ description: `image ${reference}${where}`, remove: () => removeImage(engine, reference) });
  }
  return leftovers;
}

/** Removes what dead runs left, and the build images of variants that are gone or are named in `variants`. */
export async function prune(
  run: ProjectRun,
  options: { variants: readonly string[]; dryRun: boolean; yes: boolean },
): Promise<void> {
  const { engines } = run.builders;
  using held = new DisposableStack();
  const dead = Workspace.abandoned().map((workspace) => held.use(workspace));
  const leftovers: Leftover[] = dead.map((workspace) => ({
    description: `run ${workspace.dir}`,
    remove: () => sweepRun(workspace, engines),
  }));
  try {
    for (const engine of engines) {
      leftovers.push(...await leftoversOn(engine, { run, dead, variants: options.variants }));
    }
    if (leftovers.length === 0) return log.info("there is nothing to prune");
    leftovers.forEach(({ description }) => print(description));
    if (options.dryRun || !(options.yes || await confirm("Remove these?", run.session.signal))) {
      dead.forEach((workspace) => workspace.keepForSweep());
      return log.info("nothing was removed");
    }
    for (const leftover of leftovers) await leftover.remove?.();
  } catch (error) {
    dead.forEach((workspace) => workspace.keepForSweep());
    throw error;
  }
}
