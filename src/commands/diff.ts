import { loadAdvisories } from "../audit/database.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { parseArch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { asFailure, ignoreFailure, reasonOf, UsageError } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import { toMarkdown } from "../core/markdown.ts";
import { unique } from "../core/text.ts";
import { compareImages, type Difference, SOME_FILES } from "../diff/compare.ts";
import { changedFiles } from "../diff/files.ts";
import { describePublished, type Description } from "../inventory/description.ts";
import type { LayerFile } from "../inventory/layers.ts";
import { predecessorOf } from "../inventory/lookup.ts";
import { describeBuilt, targetContents } from "../inventory/targets.ts";
import { inputsOf, readsFile } from "../project/inputs.ts";
import { findProjectDir } from "../project/locate.ts";
import { parseReference } from "../project/names.ts";
import { downloadSize } from "../registry/manifests.ts";
import { diffBlocks, diffJson } from "../report/diff.ts";
import { printBlocks, printJson } from "../report/terminal.ts";
import { findImages, hasImages } from "../pipeline/images.ts";
import { planAt } from "../fleet/projects.ts";
import { openRegistries, type ProjectRun } from "../pipeline/run.ts";
import { changesSince } from "../tools/git.ts";
import { describeOperand } from "./shared/operands.ts";
import { runFor, sourceOptions } from "./shared/options.ts";
import { PREVIOUS, withPrevious } from "./shared/previous.ts";
import { selectionOf } from "./shared/selection.ts";

type Sides = Pick<Difference, "before" | "after">;

/** A comparison can do without the advisories, which are not asked for unless an image has packages. */
async function compareAll(pairs: readonly Sides[], signal: AbortSignal): Promise<Difference[]> {
  const hasPackages = pairs.flatMap(({ before, after }) => [before, after]).some((side) =>
    side?.contents?.freebsd.length
  );
  const warn = (error: unknown): undefined => void log.warn(reasonOf(asFailure(error)));
  const advisories = hasPackages ? await loadAdvisories({ signal, hurry: true }).catch(warn) : undefined;
  return pairs.map((pair) => compareImages(pair, advisories));
}

/** Compares each built image with the published one of its tag. */
async function diffBuilt(run: ProjectRun): Promise<Difference[]> {
  const { plan, session } = run;
  const pairs: Sides[] = [];
  for (const built of await findImages(run)) {
    const published = await predecessorOf({ ...run, target: built.target });
    const after = await describeBuilt(built, { plan, applications: true });
    const contents = published && await targetContents(published, { ...run, target: built.target, applications: true });
    pairs.push({ before: published && { ...describePublished(after.image, published), contents }, after });
  }
  return await compareAll(pairs, session.signal);
}

/** An image's variant and architecture. `latest`, `build-latest` and `latest-amd64` are the same image. */
function tagOf({ image, arch = "amd64" }: Description): string {
  const [, tag, suffix = ""] = /^(?:build-)?(.*?)(?:-(amd64|aarch64|arm64|riscv64))?$/.exec(
    parseReference(image).tag ?? "latest",
  )!;
  return `${tag} ${parseArch(suffix) ?? arch}`;
}

/** Compares two sets of images. Where a file describes several, those of the same tag are paired. */
export function diffDescribed(sides: readonly (readonly Description[])[], signal: AbortSignal): Promise<Difference[]> {
  const [old = [], current = []] = sides;
  if (old.length === 1 && current.length === 1) return compareAll([{ before: old[0], after: current[0] }], signal);
  const tags = unique((sides.find(({ length }) => length === 1) ?? sides.flat()).map(tagOf));
  const pairs = tags.map((tag) => {
    const [before, after] = sides.map((side) => side.find((image) => tagOf(image) === tag));
    return { before, after };
  });
  return compareAll(pairs, signal);
}

async function differences(args: Args, signal: AbortSignal): Promise<Difference[]> {
  const allInDetail = (found: readonly Difference[]): Promise<Difference[]> =>
    Array.fromAsync(found, (difference) => inDetail(difference, args));
  if (args.operands.length === 0) {
    using run = await runFor(args, { signal });
    return hasImages(run.plan, "compare") ? await allInDetail(await diffBuilt(run)) : [];
  }
  using registries = openRegistries(signal);
  const options = { ...await sourceOptions(args, registries), applications: true };
  const pairs = args.operands.includes(PREVIOUS)
    ? await withPrevious(args.operands, { ...options, selection: selectionOf(args) })
    : [{ operands: args.operands, arch: options.arch }];
  const each = await allFinished(pairs.map(async ({ operands, arch }) => {
    const sides = await allFinished(operands.map((operand) => describeOperand(operand, { ...options, arch })));
    return await diffDescribed(sides, signal);
  }));
  return await allInDetail(each.flat());
}

/** The copied files that differ between two images, if they are this project's and git can tell. */
async function changedCopies({ before, after }: Difference, args: Args): Promise<string[]> {
  const selection = { ...selectionOf(args), variants: [], arch: after?.arch };
  const { project: { dir, name }, targets } = await planAt(findProjectDir(Deno.cwd()), selection);
  const target = targets.find(({ variant }) => after?.record?.of.startsWith(`${name} ${variant.tag} `));
  if (!target || !before?.revision || !after?.revision) return [];
  const changed = await changesSince(dir, before.revision, after.record?.uncommitted ? undefined : after.revision);
  return (changed ?? []).filter(readsFile(inputsOf(dir, target)));
}

async function filesIn(side: Description | undefined): Promise<Iterable<LayerFile>> {
  if (side && !side.open) throw new UsageError("--files needs two images, and an SBOM file lists no files");
  using layout = await side?.open?.();
  return await layout?.files() ?? [];
}

/** The layers of an image as a registry would send them. One that is only built is packed to find that out. */
async function packed(side: Description): Promise<Description["manifest"]> {
  using layout = side.manifest ? undefined : await side.open?.({ isPacked: true });
  return side.manifest ?? layout?.manifest;
}

/** Adds what takes more than the two descriptions to find out. */
async function inDetail(difference: Difference, args: Args): Promise<Difference> {
  const { before, after, sources } = difference;
  const named = sources.includes(SOME_FILES) ? await changedCopies(difference, args).catch(ignoreFailure) : undefined;
  const [then, now] = before?.open && after?.open
    ? await allFinished([before, after].map((side) => packed(side).catch(ignoreFailure)))
    : [];
  // Another tool may have packed the same layer differently.
  const isNew = (_: unknown, index: number): boolean => !before?.layers?.includes(after?.layers?.[index] ?? "");
  return {
    ...difference,
    sources: sources.flatMap((source) => source === SOME_FILES && named?.length ? named : [source]),
    download: difference.download ?? (then && now && downloadSize(then, { layers: now.layers?.filter(isNew) })),
    files: args.has(FLAGS.files) ? changedFiles(await filesIn(before), await filesIn(after)) : undefined,
  };
}

/** `dbuild diff` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const found = await differences(args, signal);
  const format = args.value(FLAGS.diffFormat);
  if (format === "json") printJson(diffJson(found));
  else if (format === "markdown") print(toMarkdown(found.flatMap(diffBlocks)));
  else printBlocks(found.flatMap(diffBlocks));
}
