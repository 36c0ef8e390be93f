import { allFinished } from "../core/concurrency.ts";
import { asFailure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { findImages, hasImages } from "../run/images.ts";
import { previewPushes } from "../run/preview.ts";
import { connectEarly, pushImages } from "../release/publishing.ts";
import { narrowed } from "../plan/plan.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { publishOptions, runFor } from "./shared/options.ts";

/** `dbuild push` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = { ...publishOptions(args), force: args.has(FLAGS.forcePush) };
  using run = await runFor(args, { signal });
  if (run.skips.push) return log.info(`skipping the push: ${run.skips.push}`);
  if (!hasImages(run.plan, "push")) return;
  if (args.has(FLAGS.dryRun)) {
    // A plan can be shown for what is not built yet, only without the versions.
    const each = run.plan.targets.map((target) =>
      findImages({ ...run, plan: narrowed(run.plan, [target]) }).catch((error: unknown) => {
        log.warn(reasonOf(asFailure(error)));
        return [];
      })
    );
    return previewPushes(run, (await allFinished(each)).flat());
  }
  connectEarly(run);
  await pushImages(run, { ...options, images: await findImages(run) });
}
