import { log } from "../../core/log.ts";
import { findImages, hasImages } from "../../pipeline/images.ts";
import { previewPushes } from "../../pipeline/preview.ts";
import { pushImages } from "../../pipeline/publishing.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { publishOptions, runFor } from "../options.ts";

/** `dbuild push` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = { ...publishOptions(args), force: args.has(FLAGS.forcePush) };
  using run = await runFor(args, { signal });
  if (run.skips.push) return log.info(`skipping the push: ${run.skips.push}`);
  if (!hasImages(run.plan, "push")) return;
  // A plan can be shown before anything is built, only without the versions.
  if (args.has(FLAGS.dryRun)) {
    return previewPushes(
      run,
      await findImages(run).catch((error: Error) => void log.warn(error)),
    );
  }
  await pushImages(run, { ...options, images: await findImages(run) });
}
