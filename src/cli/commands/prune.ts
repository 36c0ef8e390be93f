import { prune } from "../../pipeline/prune.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { runFor } from "../options.ts";
import { selectionOf } from "../selection.ts";

/** `dbuild prune` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using run = await runFor(args, { signal, readOnly: true });
  await prune(run, {
    variants: selectionOf(args).variants,
    dryRun: args.has(FLAGS.dryRun),
    yes: args.has(FLAGS.yesOrForce),
  });
}
