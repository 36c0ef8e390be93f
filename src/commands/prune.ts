import { sweepRun } from "../builders/sweep.ts";
import { claimUnused } from "../dev/claims.ts";
import { prefixOfVolume, volumePrefix } from "../dev/names.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { stat } from "../core/files.ts";
import { log, print } from "../core/log.ts";
import { confirm } from "../core/prompt.ts";
import { Workspace } from "../core/workspace.ts";
import type { Plan } from "../plan/plan.ts";
import { failIfAny, loadFleet } from "../fleet/projects.ts";
import { openRun, type Run } from "../pipeline/run.ts";
import { type Leftover, oldFiles, oldImagesOn } from "../fleet/tidying.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { imageNames, removeImage } from "../tools/podman/images.ts";
import { findResources, removeResources, type Resource } from "../tools/podman/leftovers.ts";
import { processExists } from "../tools/ps.ts";
import { runOptions } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

/** What to prune. */
interface PruneOptions {
  readonly plans: readonly Plan[];
  /** The variants whose build images are to go too. No other variant then loses its volumes. */
  readonly variants: readonly string[];
  readonly dryRun: boolean;
  readonly yes: boolean;
}

/** Whether a resource is this user's, from this machine, and has outlived both its run and that run's folder. */
function hasLostItsOwner({ owner }: Resource): boolean {
  const [hostname, uid, pid, ...dir] = owner?.split(":") ?? [];
  if (hostname !== Deno.hostname() || uid !== String(Deno.uid())) return false;
  return !stat(dir.join(":")) && !processExists(Number(pid));
}

async function leftoversOn(
  engine: Engine,
  { plans, variants, dead, claims }: PruneOptions & { dead: readonly Workspace[]; claims: DisposableStack },
): Promise<Leftover[]> {
  const where = engine.connection ? ` on ${engine.name}` : "";
  const leftovers: Leftover[] = [];
  const resources = await findResources(engine, "dbuild-");
  const isOfDeadRun = ({ name }: Resource): boolean => dead.some(({ id }) => name.includes(id));
  const live = resources.filter((resource) => !isOfDeadRun(resource));
  const chosen = plans.flatMap(({ project, variants: named }) =>
    variants.length > 0 ? named.map((variant) => volumePrefix({ project, variant })) : volumePrefix({ project })
  );
  const volumes = live.filter(({ kind, name }) => kind === "volume" && chosen.some((start) => name.startsWith(start)));
  const idle = [...Map.groupBy(volumes, ({ name }) => prefixOfVolume(name))]
    .flatMap(([prefix, own]) => claims.use(claimUnused({ engine, prefix }, live)) ? own : []);
  for (const resource of resources) {
    const description = `${resource.kind} ${resource.name}${where}`;
    const remove = (): Promise<void> => removeResources(engine, [resource]);
    if (isOfDeadRun(resource)) leftovers.push({ description });
    else if (hasLostItsOwner(resource) || idle.includes(resource)) leftovers.push({ description, remove });
  }
  const names = await imageNames(engine);
  for (const { project, repository } of plans) {
    const current = project.variants.map(({ tag }) => tag).filter((tag) => !variants.includes(tag));
    const kept = current.flatMap((tag) => [`${repository}:build-${tag}`, `${repository}:${tag}`]);
    for (
      const name of names.filter((name) => name.startsWith(`${repository}:build-`) && !kept.includes(name))
    ) {
      leftovers.push({ description: `image ${name}${where}`, remove: () => removeImage(engine, name) });
    }
  }
  return [...leftovers, ...await oldImagesOn(engine)];
}

/** Removes what dead runs and earlier builds left, and the build images of variants that are gone or are named. */
async function prune(run: Run, options: PruneOptions): Promise<void> {
  const { engines } = run.hosts;
  using cleanup = new DisposableStack();
  const dead = Workspace.abandoned().map((workspace) => cleanup.use(workspace));
  const leftovers: Leftover[] = dead.map((workspace) => ({
    description: `run ${workspace.dir}`,
    remove: () => sweepRun(workspace, engines),
  }));
  try {
    for (const engine of engines) {
      leftovers.push(...await leftoversOn(engine, { ...options, dead, claims: cleanup }));
    }
    leftovers.push(...oldFiles());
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

/** `dbuild prune` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const selection = selectionOf(args);
  const fleet = await loadFleet(selection);
  using run = await openRun(runOptions(args, { signal, readOnly: true }));
  await prune(run, {
    plans: fleet.members.map(({ plan }) => plan),
    variants: selection.variants,
    dryRun: args.has(FLAGS.dryRun),
    yes: args.has(FLAGS.yesOrForce),
  });
  failIfAny(fleet.broken);
}
