import { join, normalize, relative } from "node:path";
import { Minimatch } from "minimatch";
import { firstFile, listDir, readText, resolveInRoot } from "../core/files.ts";
import { type Containerfile, readContainerfile } from "./containerfile.ts";

/** What bots and dbuild itself write into a repository. It counts only where the Containerfile names it. */
const BYPRODUCTS =
  /^(\.git|README\.md|sbom(-[\w-]+)?\.json|cit-result\.json|cit-results|sbom-results|dbuild-status)(\/|$)/;
/** This says where packages are cached, and not what the image holds. */
export const HOST_ARGUMENTS = ["PKG_CACHE_URL"];

/** One way to build a Containerfile. */
export interface BuildInputs {
  readonly dir: string;
  readonly containerfile: string;
  readonly parsed: Containerfile;
  readonly args: Readonly<Record<string, string>>;
  /** The names of the arguments that the command line gave. */
  readonly given: readonly string[];
}

/** Reads the inputs of a target. */
export function inputsOf(
  dir: string,
  target: Parameters<typeof readContainerfile>[1] & { givenArgs: readonly string[] },
  parsed: Containerfile = readContainerfile(dir, target),
): BuildInputs {
  return { dir, containerfile: target.variant.containerfile, parsed, args: target.buildArgs, given: target.givenArgs };
}

const GLOB = { dot: true, nobrace: true, noext: true, nonegate: true, nocomment: true };

function inContext(path: string): string {
  return normalize(`/${path}`).replace(/^\/|\/$/g, "");
}

/** Matches as `.containerignore` does: a pattern covers all that is below it, and the last one that fits decides. */
export function matcher(lines: readonly string[]): (path: string) => boolean {
  const rules = lines.map((line) => line.trim()).filter((line) => /^[^#]/.test(line)).map((line) => {
    const pattern = inContext(line.replace(/^!/, ""));
    return { globs: [pattern, join(pattern, "**")].map((glob) => new Minimatch(glob, GLOB)), isMatch: line[0] !== "!" };
  });
  return (path) => rules.findLast(({ globs }) => globs.some((glob) => glob.match(path)))?.isMatch ?? false;
}

/** Makes the test for whether a file's name fits one part of a pattern. */
export function nameMatcher(part: string): (name: string) => boolean {
  const glob = new Minimatch(part, GLOB);
  return (name) => glob.match(name);
}

/** The paths in a context that a source names. Links on the way are followed. */
function pathsMatching(source: string, dir: string): string[] {
  const step = (paths: readonly string[], part: string): string[] =>
    paths.flatMap((path) => {
      if (!/[*?[]/.test(part)) return [join(path, part)];
      const folder = resolveInRoot(dir, path);
      return (folder ? listDir(folder) : []).filter(nameMatcher(part)).map((name) => join(path, name));
    });
  return source.split("/").reduce(step, [""]);
}

/** Where the links among a build's sources lead. podman follows those, but not the links inside a folder that it copies. */
export function linkTargets({ dir, parsed }: BuildInputs): string[] {
  const paths = parsed.sources.map(inContext).filter(Boolean).flatMap((source) => pathsMatching(source, dir));
  return paths.flatMap((path) => {
    const target = relative(dir, resolveInRoot(dir, path) ?? join(dir, path));
    return target === path ? [] : [target];
  });
}

/** The paths and patterns that a build takes from its project. */
export function sourcesOf(inputs: BuildInputs): string[] {
  return [...inputs.parsed.sources.map(inContext), ...linkTargets(inputs)];
}

/** The file that keeps paths out of a Containerfile's build context. */
export function ignoreFileOf(dir: string, containerfile: string): string | undefined {
  return firstFile(dir, [containerfile, ""].flatMap((stem) => [`${stem}.containerignore`, `${stem}.dockerignore`]));
}

/** Makes a test for whether a build reads a file, which is named relative to the project. */
export function readsFile(inputs: BuildInputs, { withByproducts = false } = {}): (path: string) => boolean {
  const { dir, containerfile } = inputs;
  const sources = sourcesOf(inputs);
  const ignoreFile = ignoreFileOf(dir, containerfile);
  const isIgnored = matcher(((ignoreFile && readText(join(dir, ignoreFile))) ?? "").split(/\r?\n/));
  const isCopied = matcher(sources.map((source) => source || "*"));
  return (path) =>
    !isIgnored(path) && (sources.includes(path) || (isCopied(path) && (withByproducts || !BYPRODUCTS.test(path))));
}

/** Those of some changed paths that change a build: the Containerfile, its ignore file, and what it reads. */
export function affecting(inputs: BuildInputs, paths: readonly string[]): string[] {
  const containerfile = normalize(inputs.containerfile);
  const own = [containerfile, ignoreFileOf(inputs.dir, containerfile)];
  const isRead = readsFile(inputs);
  const sources = sourcesOf(inputs);
  // git names only the link or the submodule that a source lies behind.
  const leadsToSource = (path: string): boolean => sources.some((source) => source.startsWith(`${path}/`));
  return paths.filter((path) => own.includes(path) || isRead(path) || leadsToSource(path));
}

/** The arguments that the Containerfile declares, and that decide what the image holds. */
export function effectiveArguments({ parsed, args }: BuildInputs): Record<string, string> {
  const names = Object.keys(args).filter((name) => parsed.declared.includes(name) && !HOST_ARGUMENTS.includes(name));
  return Object.fromEntries(names.sort().map((name) => [name, args[name]!]));
}
