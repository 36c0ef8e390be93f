import { recordBaselines } from "../../pipeline/baseline.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { runFor, waitOption } from "../options.ts";

/** `dbuild baseline` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using run = await runFor(args, { signal });
  await recordBaselines(run, {
    output: args.value(FLAGS.output),
    all: args.has(FLAGS.variant),
    wait: waitOption(args),
  });
}
