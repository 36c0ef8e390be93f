import { loadAdvisories } from "../audit/database.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { parseArch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { asFailure, reasonOf } from "../core/errors.ts";
import { log, print, toJson } from "../core/log.ts";
import { toMarkdown } from "../core/markdown.ts";
import { writeStdout } from "../core/terminal.ts";
import { unique } from "../core/text.ts";
import { compareImages, type Difference } from "../diff/compare.ts";
import { describePublished, type Description } from "../inventory/description.ts";
import { describeBuilt, predecessorOf, targetContents } from "../inventory/targets.ts";
import type { Advisories } from "../pkg/advisories.ts";
import { parseReference } from "../project/names.ts";
import { diffBlocks, diffJson } from "../report/diff.ts";
import { printBlocks } from "../report/terminal.ts";
import { findImages, hasImages } from "../run/images.ts";
import { type ProjectRun, withRegistries } from "../run/run.ts";
import { describeOperand } from "./shared/operands.ts";
import { runFor, sourceOptions } from "./shared/options.ts";
import { PREVIOUS, withPrevious } from "./shared/previous.ts";
import { selectionOf } from "./shared/selection.ts";

/** The database for a comparison, which can do without it. It is not asked for unless an image has packages. */
async function advisoriesFor(
  sides: readonly (Description | undefined)[],
  signal: AbortSignal,
): Promise<Advisories | undefined> {
  if (!sides.some((side) => side?.contents?.freebsd.length)) return undefined;
  return await loadAdvisories({ signal, hurry: true }).catch((error: unknown) => {
    log.warn(reasonOf(asFailure(error)));
    return undefined;
  });
}

type Sides = Pick<Difference, "before" | "after">;

async function compareAll(pairs: readonly Sides[], signal: AbortSignal): Promise<Difference[]> {
  const advisories = await advisoriesFor(pairs.flatMap(({ before, after }) => [before, after]), signal);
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
export function diffDescribed(
  [old, current]: readonly (readonly Description[])[],
  signal: AbortSignal,
): Promise<Difference[]> {
  const sides = [old!, current!];
  if (sides.every(({ length }) => length === 1)) return compareAll([{ before: old![0], after: current![0] }], signal);
  const tags = unique((sides.find(({ length }) => length === 1) ?? sides.flat()).map(tagOf));
  const under = (tag: string, side?: readonly Description[]): Description | undefined =>
    side!.find((image) => tagOf(image) === tag);
  return compareAll(tags.map((tag) => ({ before: under(tag, old), after: under(tag, current) })), signal);
}

async function differences(args: Args, signal: AbortSignal): Promise<Difference[]> {
  if (args.operands.length === 0) {
    using run = await runFor(args, { signal });
    return hasImages(run.plan, "compare") ? await diffBuilt(run) : [];
  }
  return await withRegistries(signal, async (registries) => {
    const options = { ...await sourceOptions(args, registries), applications: true };
    const pairs = args.operands.includes(PREVIOUS)
      ? await withPrevious(args.operands, { ...options, selection: selectionOf(args) })
      : [{ operands: args.operands, arch: options.arch }];
    const each = await allFinished(
      pairs.map(async ({ operands, arch }) =>
        diffDescribed(
          await allFinished(operands.map((operand) => describeOperand(operand, { ...options, arch }))),
          signal,
        )
      ),
    );
    return each.flat();
  });
}

/** `dbuild diff` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const found = await differences(args, signal);
  const format = args.value(FLAGS.diffFormat);
  if (format === "json") writeStdout(toJson(diffJson(found)));
  else if (format === "markdown") print(toMarkdown(found.flatMap(diffBlocks)));
  else printBlocks(found.flatMap(diffBlocks));
}
