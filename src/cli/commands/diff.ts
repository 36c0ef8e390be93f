import { allFinished } from "../../core/concurrency.ts";
import { print, toJson } from "../../core/log.ts";
import { writeStdout } from "../../core/terminal.ts";
import type { Difference } from "../../diff/compare.ts";
import { diffBuilt, diffDescribed } from "../../pipeline/diffing.ts";
import { hasImages } from "../../pipeline/images.ts";
import { PREVIOUS, withPrevious } from "../../pipeline/previous.ts";
import { withRegistries } from "../../pipeline/run.ts";
import { describeOperand } from "../../pipeline/sources.ts";
import { diffBlocks, diffJson } from "../../report/diff.ts";
import { toMarkdown } from "../../report/markdown.ts";
import { printBlocks } from "../../report/terminal.ts";
import { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { runFor, sourceOptions } from "../options.ts";
import { selectionOf } from "../selection.ts";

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
