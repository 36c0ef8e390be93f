import { basename, relative, resolve } from "node:path";
import { hasImages } from "../pipeline/images.ts";
import { containerfileOf, graphOf, planProject, type TargetSelection } from "../pipeline/planning.ts";
import { Memo } from "../core/cache.ts";
import { allFinished, Semaphore } from "../core/concurrency.ts";
import { Failure, Interrupted, problemsOf, reasonOf } from "../core/errors.ts";
import { stat } from "../core/files.ts";
import { log, type LogScope, within } from "../core/log.ts";
import { counted, nearest, unique } from "../core/text.ts";
import type { Graph } from "../plan/graph.ts";
import { narrowed, type Plan, selectVariants } from "../plan/plan.ts";
import { asLinux, LINUX_CONTAINERFILE } from "../project/linux.ts";
import { isWorktree, projectsIn } from "../project/locate.ts";
import { loadProject, type Project } from "../project/project.ts";

const SHOWN_NAMES = 20;
const PROJECTS_AT_ONCE = 8;

/** What the command line chose to work on. */
export interface Selection extends TargetSelection {
  /** The folders that hold the projects. With none, the project is the one in the working folder. */
  readonly roots: readonly string[];
  /** The names of the projects to take, and of those to leave out. */
  readonly only?: readonly string[];
  readonly except?: readonly string[];
  /** Whether to take the Linux images in place of the FreeBSD ones. */
  readonly isLinux?: boolean;
}

/** A folder that holds one project. */
export interface Folder extends LogScope {
  readonly path: string;
}

/** A project of a fleet, with its selected targets. */
export interface Member extends Folder {
  readonly plan: Plan;
}

/** The projects that a command works on. A single project is a fleet of one. */
export interface Fleet {
  readonly members: readonly Member[];
  /** Those that could not be read, and have been reported. */
  readonly broken: readonly (Folder & { readonly error: string })[];
  /** It also has the variants that are not selected. */
  readonly graph: Graph;
}

const skipped = new Memo<void>();

/** The projects in the folders that `--projects` names. */
export function findFolders({ roots, only = [], except = [] }: Selection): Folder[] {
  const paths = unique(roots.flatMap((root) => {
    if (!stat(root)?.isDirectory) throw new Failure(`--projects is ${root}, which is not a folder`);
    const found = projectsIn(resolve(root));
    if (found.length === 0) throw new Failure(`there is no project in ${root}; --projects names the folder above them`);
    return found;
  }));
  const namesakes = Map.groupBy(paths, (path) => basename(path));
  const all = paths.map((path) => ({
    path,
    dir: relative(Deno.cwd(), path) || ".",
    name: namesakes.get(basename(path))!.length > 1 ? path.split("/").slice(-2).join("/") : basename(path),
  }));
  const names = all.map(({ name }) => name);
  // A mistyped --except would publish what was to be left out.
  const unknown = [...only, ...except].find((name) => !names.includes(name));
  if (unknown) throw new Failure(`there is no project "${unknown}"; did you mean ${nearest(unknown, names)}?`);
  const chosen = all.filter(({ name }) => (only.length === 0 || only.includes(name)) && !except.includes(name));
  if (chosen.length === 0) throw new Failure("--except leaves no project to work on");
  const { worktrees = [], clones = [] } = Object.groupBy(
    chosen,
    ({ path }) => isWorktree(path) ? "worktrees" : "clones",
  );
  for (const { path, dir } of worktrees) {
    skipped.get(
      path,
      () => log.warn(`skipping ${dir}: it is a git worktree, and would be published under its folder's name`),
    );
  }
  if (clones.length === 0) throw new Failure("there is no project to work on, only git worktrees");
  return clones;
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

/** The same for work that asks a server, of which only so much goes on at once. */
export const forFewAtOnce: typeof forEachFolder = (folders, work) => {
  const slots = new Semaphore(PROJECTS_AT_ONCE);
  return forEachFolder(folders, (folder) => slots.run(() => work(folder)));
};

/** Loads a project, and shows its warnings. */
export function projectAt(dir: string, { isLinux }: Pick<Selection, "isLinux"> = {}): Project {
  const project = loadProject(dir);
  project.warnings.forEach(log.warn);
  return isLinux ? asLinux(project) : project;
}

/** Loads a project, and plans what is selected of it. */
export function planAt(dir: string, selection: Selection): Promise<Plan> {
  return planProject(projectAt(dir, selection), selection);
}

async function loadAlone(selection: Selection): Promise<Omit<Fleet, "graph">> {
  const project = projectAt(Deno.cwd(), selection);
  selectVariants(project, selection.variants);
  const plan = await planProject(project, { ...selection, variants: [] });
  return { members: [{ name: project.name, dir: ".", path: project.dir, isAlone: true, plan }], broken: [] };
}

async function loadMany(selection: Selection): Promise<Omit<Fleet, "graph">> {
  const { done: planned, broken } = await forEachFolder(findFolders(selection), async (folder) => {
    const project = projectAt(folder.path, selection);
    if (project.isLinux && project.variants.length === 0) return [];
    const plan = await planProject(project, { ...selection, variants: [] });
    if (plan.variants.length === 0 && project.type !== "stack" && !project.cit.compose) {
      throw new Failure("it has no Containerfile and lists no variants");
    }
    if (selection.arch && !project.architectures.includes(selection.arch)) return [];
    for (const target of plan.targets) containerfileOf({ plan, target });
    return [{ ...folder, plan }];
  });
  const owners = Map.groupBy(planned.flat(), ({ plan }) => plan.repository);
  const distinct = await forEachFolder(planned.flat(), (member) => {
    const other = owners.get(member.plan.repository)!.find((owner) => owner !== member);
    const clash = `${other?.name} also publishes ${member.plan.repository}; set build.name in one of them`;
    return other ? Promise.reject(new Failure(clash)) : Promise.resolve(member);
  });
  return { members: distinct.done, broken: [...broken, ...distinct.broken] };
}

/** Loads the selected projects. A selection that matches nothing is an error, unless it `mayBeEmpty`. */
export async function loadFleet(selection: Selection, { mayBeEmpty = false } = {}): Promise<Fleet> {
  const { roots, variants: tags, arch } = selection;
  const { members: all, broken } = await (roots.length > 0 ? loadMany : loadAlone)(selection);
  const unknown = tags.find((tag) => !all.some(({ plan }) => plan.variants.some((variant) => variant.tag === tag)));
  if (unknown !== undefined && !(mayBeEmpty && arch)) {
    throw new Failure(`no project has a variant "${unknown}"${arch ? ` for ${arch}` : ""}`);
  }
  const members = all.flatMap((member) => {
    const targets = member.plan.targets.filter(({ variant }) => tags.length === 0 || tags.includes(variant.tag));
    return targets.length > 0 || tags.length === 0 ? [{ ...member, plan: narrowed(member.plan, targets) }] : [];
  });
  if (members.length + broken.length === 0 && !mayBeEmpty) {
    const lack = selection.isLinux ? `has a ${LINUX_CONTAINERFILE}` : `declares the architecture ${arch}`;
    throw new Failure(`no project ${lack}, so there is nothing to work on`);
  }
  return { members, broken, graph: graphOf(all.map(({ plan }) => plan)) };
}

/** What JSON output says of the projects that could not be read. */
export function unreadableJson({ broken }: Fleet): object {
  return broken.length > 0 ? { unreadable: broken.map(({ name, error }) => ({ project: name, error })) } : {};
}

/** Throws if any project has failed. Each has been reported before. */
export function failIfAny(broken: readonly Folder[], what = "could not be read"): void {
  if (broken.length > 0) {
    const names = broken.slice(0, SHOWN_NAMES).map(({ name }) => name).join(", ");
    throw new Failure(
      `${counted(broken.length, "project")} ${what}: ${names}${broken.length > SHOWN_NAMES ? ", …" : ""}`,
    );
  }
}

/** Throws if a single project has nothing to look at. In a fleet, loading has seen to it. */
export function checkHasImages({ members }: Fleet): void {
  for (const { plan, isAlone } of members) if (isAlone) hasImages(plan, "look at");
}
