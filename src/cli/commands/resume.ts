import { resume } from "../../pipeline/rollback.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { withReleases } from "../options.ts";

/** `dbuild resume` */
export function run(args: Args, signal: AbortSignal): Promise<void> {
  return withReleases(args, { signal, work: (run) => resume(run, { dryRun: args.has(FLAGS.dryRun) }) });
}
