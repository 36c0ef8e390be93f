import { rollBack } from "../release/rollback.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { publishOptions, withReleases } from "./shared/options.ts";

/** `dbuild rollback` */
export function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = {
    ...publishOptions(args),
    to: args.value(FLAGS.to),
    reason: args.value(FLAGS.reason),
    dryRun: args.has(FLAGS.dryRun),
    yes: args.has(FLAGS.yesRollBack),
  };
  return withReleases(args, { signal, work: (run) => rollBack(run, options) });
}
