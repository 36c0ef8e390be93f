import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { log } from "../core/log.ts";
import { buildAll } from "../pipeline/building.ts";
import { hasImages } from "../pipeline/images.ts";
import { previewBuilds, previewPushes } from "../pipeline/preview.ts";
import { pushImages } from "../pipeline/pushing.ts";
import { checkKeyPair } from "../release/attest/signer.ts";
import { buildOptions, publishOptions, runFor } from "./shared/options.ts";

/** `dbuild build` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = buildOptions(args, { fresh: false });
  using run = await runFor(args, { signal });
  if (!hasImages(run.plan, "build")) return;
  if (args.has(FLAGS.push) && run.skips.push) log.info(`skipping the push: ${run.skips.push}`);
  const pushes = args.has(FLAGS.push) && !run.skips.push;
  if (args.has(FLAGS.dryRun)) {
    await previewBuilds(run, { build: options });
    if (pushes) previewPushes(run);
    return;
  }
  const publish = pushes && publishOptions(args);
  if (publish) await checkKeyPair(run.plan.project, publish.signer);
  const images = await buildAll(run, options);
  if (publish) await pushImages(run, { ...publish, images, force: args.has(FLAGS.forcePush) });
}
