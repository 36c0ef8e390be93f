import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { UsageError } from "../core/errors.ts";
import { resume } from "../release/history/rollback.ts";
import { withReleases } from "./shared/options.ts";

/** `dbuild resume` */
export function run(args: Args, signal: AbortSignal): Promise<void> {
  if (args.has(FLAGS.arch)) throw new UsageError("resume works on all architectures, so it takes no --arch");
  return withReleases(args, { signal, work: (run) => resume(run, { dryRun: args.has(FLAGS.dryRun) }) });
}
