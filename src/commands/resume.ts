import { resume } from "../release/rollback.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { withReleases } from "./shared/options.ts";

/** `dbuild resume` */
export function run(args: Args, signal: AbortSignal): Promise<void> {
  return withReleases(args, { signal, work: (run) => resume(run, { dryRun: args.has(FLAGS.dryRun) }) });
}
