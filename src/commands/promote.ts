import { findImages, hasImages } from "../run/images.ts";
import { promoteImages } from "../release/publishing.ts";
import type { Args } from "../cli/args.ts";
import { runFor } from "./shared/options.ts";

/** `dbuild promote` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using run = await runFor(args, { signal });
  if (hasImages(run.plan, "promote")) await promoteImages(run, await findImages(run));
}
