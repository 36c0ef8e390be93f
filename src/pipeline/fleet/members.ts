import { AsyncLocalStorage } from "node:async_hooks";
import { basename, relative, resolve } from "node:path";
import { allFinished } from "../../core/concurrency.ts";
import { Failure, Interrupted, problemsOf, reasonOf } from "../../core/errors.ts";
import { stat } from "../../core/files.ts";
import { log, type LogScope, scopeLogBy } from "../../core/log.ts";
import { counted, unique } from "../../core/text.ts";
import { type GraphNode, linkTargets } from "../../plan/graph.ts";
import { makePlan, narrowed, type Plan } from "../../plan/plan.ts";
import { readRecipe } from "../../project/containerfile.ts";
import { readUserFile } from "../../project/decode.ts";
import { projectsIn } from "../../project/locate.ts";
import { loadProject } from "../../project/project.ts";
import { resolveRegistry } from "../../project/registry.ts";
import type { Selection } from "../run.ts";

/** A folder that holds one project of a fleet. */
export interface Folder extends LogScope {
  readonly path: string;
}

/** A project of a fleet, with all of its targets. */
export interface Member extends Folder {
  readonly plan: Plan;
}

/** The projects that a command works on. */
export interface Fleet {
  readonly members: readonly Member[];
  /** Those that could not be read, and have been reported. */
  readonly broken: readonly (Folder & { readonly error: string })[];
}

const scopes = new AsyncLocalStorage<LogScope>();

/** Does some work so that all that it logs names its project. */
export function within<T>(folder: Folder, work: () => T): T {
  scopeLogBy(() => scopes.getStore());
  return scopes.run(folder, work);
}

/** The projects in the folders that `--projects` names. */
export function findFolders(roots: readonly string[]): Folder[] {
  const paths = unique(roots.flatMap((root) => {
    if (!stat(root)?.isDirectory) throw new Failure(`--projects is ${root}, which is not a folder`);
    const found = projectsIn(resolve(root));
    if (found.length === 0) throw new Failure(`there is no project in ${root}; --projects names the folder above them`);
    return found;
  }));
  const namesakes = Map.groupBy(paths, (path) => basename(path));
  return paths.map((path) => ({
    path,
    dir: relative(Deno.cwd(), path) || ".",
    name: namesakes.get(basename(path))!.length > 1 ? path.split("/").slice(-2).join("/") : basename(path),
  }));
}

/** Does something for each folder. A failure is reported under its project's name, and stops no other. */
export async function forEachFolder<F extends Folder, T>(
  folders: readonly F[],
  work: (folder: F) => Promise<T>,
): Promise<{ done: T[]; broken: Fleet["broken"] }> {
  const outcomes = await allFinished(
    folders.map((folder) =>
      within(folder, () =>
        work(folder).then((value) => ({ done: [value], broken: [] }), (error: unknown) => {
          if (error instanceof Interrupted) throw error;
          problemsOf(error).forEach(log.error);
          return { done: [], broken: [{ ...folder, error: reasonOf(error) }] };
        }))
    ),
  );
  return { done: outcomes.flatMap(({ done }) => done), broken: outcomes.flatMap(({ broken }) => broken) };
}

/** Reads each project, and plans all of its variants for all of its architectures, or for the one that is chosen. */
export async function loadFleet(
  folders: readonly Folder[],
  { registry: flag, arch, buildArgs }: Pick<Selection, "registry" | "arch" | "buildArgs">,
): Promise<Fleet> {
  const { done: planned, broken } = await forEachFolder(folders, async (folder): Promise<Member> => {
    const registry = await resolveRegistry(folder.path, flag);
    const project = loadProject(folder.path);
    project.warnings.forEach(log.warn);
    const architectures = project.architectures.filter((declared) => !arch || declared === arch);
    const plan = makePlan(project, { registry, variants: [], architectures, buildArgs });
    for (const { containerfile } of plan.variants) {
      readUserFile(resolve(folder.path, containerfile), containerfile, { anyEncoding: true });
    }
    if (plan.variants.length === 0 && project.type !== "stack" && !project.cit.compose) {
      throw new Failure("it has no Containerfile and lists no variants");
    }
    return { ...folder, plan };
  });
  const owners = Map.groupBy(planned, ({ plan }) => plan.repository);
  const distinct = await forEachFolder(planned, (member) => {
    const other = owners.get(member.plan.repository)!.find((owner) => owner !== member);
    return other
      ? Promise.reject(
        new Failure(`${other.name} also publishes ${member.plan.repository}; set build.name in one of them`),
      )
      : Promise.resolve(member);
  });
  return { members: distinct.done, broken: [...broken, ...distinct.broken] };
}

/** The members with only the chosen variants. A variant that no project has is an error. */
export function withVariants({ members }: Fleet, tags: readonly string[]): Member[] {
  const unknown = tags.find((tag) => !members.some(({ plan }) => plan.variants.some((variant) => variant.tag === tag)));
  if (unknown !== undefined) throw new Failure(`no project has a variant "${unknown}"`);
  return members.flatMap((member) => {
    const targets = member.plan.targets.filter(({ variant }) => tags.length === 0 || tags.includes(variant.tag));
    const isStack = member.plan.variants.length === 0 && tags.length === 0;
    return targets.length > 0 || isStack ? [{ ...member, plan: narrowed(member.plan, targets) }] : [];
  });
}

/** Which target is built from which. */
export function graphOf(plans: readonly Plan[]): GraphNode[] {
  return linkTargets(
    plans.flatMap((plan) =>
      plan.targets.map((target) => ({ plan, target, parents: readRecipe(plan.project.dir, target).parents }))
    ),
  );
}

/** Throws if any project has failed. Each has been reported before. */
export function failIfAny(broken: readonly Folder[], what = "could not be read"): void {
  if (broken.length > 0) {
    throw new Failure(`${counted(broken.length, "project")} ${what}: ${broken.map(({ name }) => name).join(", ")}`);
  }
}
