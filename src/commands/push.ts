import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { allFinished, inBackground } from "../core/concurrency.ts";
import { asFailure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { pushImages } from "../pipeline/pushing.ts";
import { narrowed } from "../plan/plan.ts";
import { RegistryConnection } from "../registry/connection.ts";
import { hostOf } from "../registry/credentials.ts";
import { findImages, hasImages } from "../pipeline/images.ts";
import { previewPushes } from "../pipeline/preview.ts";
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
      findImages({ ...run, plan: narrowed(run.plan, [target]) }, { mustBeLatest: true }).catch((error: unknown) => {
        log.warn(reasonOf(asFailure(error)));
        return [];
      })
    );
    return previewPushes(run, (await allFinished(each)).flat());
  }
  // Connecting overlaps with finding the images.
  const { known, prefix } = run.plan.registry;
  if (known) inBackground(RegistryConnection.named(hostOf(prefix)).challenge(signal));
  await pushImages(run, { ...options, images: await findImages(run, { mustBeLatest: true }) });
}
