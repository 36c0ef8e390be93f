import { log } from "../core/log.ts";
import { hasImages } from "../run/images.ts";
import { makeLists } from "../release/publishing.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { publishOptions, runFor } from "./shared/options.ts";

/** `dbuild manifest` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = publishOptions(args);
  using run = await runFor(args, { signal, readOnly: true });
  if (run.skips.push) return log.info(`skipping the lists: ${run.skips.push}`);
  if (!hasImages(run.plan, "list")) return;
  await makeLists(run, { ...options, allowPartial: args.has(FLAGS.allowPartial) });
}
