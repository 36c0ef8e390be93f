import { log } from "../../core/log.ts";
import { hasImages } from "../../pipeline/images.ts";
import { makeLists } from "../../pipeline/publishing.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { publishOptions, runFor } from "../options.ts";

/** `dbuild manifest` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = publishOptions(args);
  using run = await runFor(args, { signal, readOnly: true });
  if (run.skips.push) return log.info(`skipping the lists: ${run.skips.push}`);
  if (!hasImages(run.plan, "list")) return;
  await makeLists(run, { ...options, allowPartial: args.has(FLAGS.allowPartial) });
}
