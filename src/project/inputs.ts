import { Minimatch } from "minimatch";
import { createHash } from "node:crypto";
import { join, normalize, resolve } from "node:path";
import { firstFile, listDir, readText, stat } from "../core/files.ts";
import { looksSecret, MASK, slowHash } from "../core/secrets.ts";
import { unique } from "../core/text.ts";
import { readRecipe, type Recipe } from "./containerfile.ts";

/** What bots and dbuild itself write into a repository. It counts only where the Containerfile names it. */
const BYPRODUCTS =
  /^(\.git|README\.md|sbom(-[\w-]+)?\.json|cit-result\.json|cit-results|sbom-results|dbuild-status)(\/|$)/;
/** This says where packages are cached, and not what the image holds. */
const HOST_ARGUMENTS = ["PKG_CACHE_URL"];

/** One way to build a Containerfile. */
export interface BuildInputs {
  readonly dir: string;
  readonly containerfile: string;
  readonly recipe: Recipe;
  readonly args: Readonly<Record<string, string>>;
  /** The names of the arguments that the command line gave. Unset for the hash of 2.1, which covers every value. */
  readonly given?: readonly string[];
}

/** Reads the inputs of a target. */
export function inputsOf(
  dir: string,
  target: Parameters<typeof readRecipe>[1] & { givenArgs: readonly string[] },
  recipe: Recipe = readRecipe(dir, target),
): BuildInputs {
  return { dir, containerfile: target.variant.containerfile, recipe, args: target.buildArgs, given: target.givenArgs };
}

const GLOB = { dot: true, nobrace: true, noext: true, nonegate: true, nocomment: true };

function inContext(path: string): string {
  return normalize(`/${path}`).replace(/^\/|\/$/g, "");
}

/** Matches as `.containerignore` does: a pattern covers all that is below it, and the last one that fits decides. */
function matcher(lines: readonly string[]): (path: string) => boolean {
  const rules = lines.map((line) => line.trim()).filter((line) => /^[^#]/.test(line)).map((line) => {
    const pattern = inContext(line.replace(/^!/, ""));
    return { globs: [pattern, join(pattern, "**")].map((glob) => new Minimatch(glob, GLOB)), isMatch: line[0] !== "!" };
  });
  return (path) => rules.findLast(({ globs }) => globs.some((glob) => glob.match(path)))?.isMatch ?? false;
}

function sourcesOf({ recipe }: BuildInputs): string[] {
  return recipe.sources.map(inContext);
}

/** The file that keeps paths out of a Containerfile's build context. */
export function ignoreFileOf(dir: string, containerfile: string): string | undefined {
  return firstFile(dir, [
    `${containerfile}.containerignore`,
    `${containerfile}.dockerignore`,
    ".containerignore",
    ".dockerignore",
  ]);
}

/** Makes a test for whether a build reads a file, which is named relative to the project. */
export function readsFile(inputs: BuildInputs): (path: string) => boolean {
  const { dir, containerfile } = inputs;
  const sources = sourcesOf(inputs);
  const ignoreFile = ignoreFileOf(dir, containerfile);
  const isIgnored = matcher(ignoreFile ? readText(join(dir, ignoreFile))!.split(/\r?\n/) : []);
  const isCopied = matcher(sources.map((source) => source || "*"));
  return (path) =>
    sources.includes(path) ? !isIgnored(path) : isCopied(path) && !isIgnored(path) && !BYPRODUCTS.test(path);
}

/** Those of some changed paths that change a build: the Containerfile, its ignore file, and what it reads. */
export function affecting(inputs: BuildInputs, paths: readonly string[]): string[] {
  const containerfile = normalize(inputs.containerfile);
  const own = [containerfile, ignoreFileOf(inputs.dir, containerfile)];
  const isRead = readsFile(inputs);
  return paths.filter((path) => own.includes(path) || isRead(path));
}

function* walk(dir: string, path: string): Generator<string> {
  const isLink = (): boolean => Deno.lstatSync(join(dir, path)).isSymlink;
  try {
    if (isLink() || !stat(join(dir, path))?.isDirectory) return yield path;
  } catch {
    // The build will say what is missing.
    return;
  }
  for (const name of listDir(join(dir, path))) if (path || name !== ".git") yield* walk(dir, join(path, name));
}

async function contentOf(path: string): Promise<string> {
  const { isSymlink, isFile, mode } = Deno.lstatSync(path);
  if (isSymlink) return `link ${Deno.readLinkSync(path)}`;
  const hash = createHash("sha256");
  if (isFile) { for await (const chunk of Deno.openSync(path).readable) hash.update(chunk); }
  // git keeps no other permission, so any other may differ between two checkouts.
  return `${(mode ?? 0) & 0o100 ? "program" : "file"} ${hash.digest("hex")}`;
}

/** The arguments that the Containerfile declares, and that decide what the image holds. */
export function effectiveArguments({ recipe, args }: BuildInputs): Record<string, string> {
  return Object.fromEntries(
    Object.entries(args).filter(([name]) => recipe.declared.includes(name) && !HOST_ARGUMENTS.includes(name)).sort((
      [a],
      [b],
    ) => a < b ? -1 : 1),
  );
}

/** The same for a hash that is published: without the command line's values, and with the config's secrets hashed slowly. */
function hashableArguments(inputs: BuildInputs): Record<string, string> {
  const { given, recipe } = inputs;
  return Object.fromEntries(
    Object.entries(effectiveArguments(inputs)).map(([name, value]) => {
      if (given?.includes(name)) return [name, MASK];
      return [name, given && looksSecret(name, value) ? slowHash(value, name + recipe.text) : value];
    }),
  );
}

/** Short hashes of all that a build takes from its project. They are the same in every checkout of the same files. */
export interface Fingerprint {
  readonly containerfile: string;
  readonly arguments: string;
  readonly files: string;
}

/** Hashes the Containerfile, its arguments and the files that it reads. */
export async function fingerprint(inputs: BuildInputs): Promise<Fingerprint> {
  const { dir, recipe } = inputs;
  const roots = sourcesOf(inputs).map((source) => source.replace(/\/?[^/]*[*?[\\].*/s, ""));
  const paths = unique(unique(roots).flatMap((root) => [...walk(dir, root)])).filter(readsFile(inputs)).sort();
  const files: [string, string][] = [];
  for (const path of paths) files.push([path, await contentOf(resolve(dir, path)).catch(() => "unreadable")]);
  const short = (value: unknown): string =>
    createHash("sha256").update(JSON.stringify(value)).digest("hex").slice(0, 24);
  return { containerfile: short(recipe.text), arguments: short(hashableArguments(inputs)), files: short(files) };
}
