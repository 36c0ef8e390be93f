import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { rollBack } from "../release/history/rollback.ts";
import { publishOptions, signPublishedOption, withReleases } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

/** `dbuild rollback` */
export function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = {
    ...publishOptions(args),
    to: args.value(FLAGS.to),
    arch: selectionOf(args).arch,
    signPublished: signPublishedOption(args),
    reason: args.value(FLAGS.reason),
    dryRun: args.has(FLAGS.dryRun),
    yes: args.has(FLAGS.yesRollBack),
  };
  return withReleases(args, { signal, work: (run) => rollBack(run, options) });
}
