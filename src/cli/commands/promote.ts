import { findImages, hasImages } from "../../pipeline/images.ts";
import { promoteImages } from "../../pipeline/publishing.ts";
import type { Args } from "../args.ts";
import { runFor } from "../options.ts";

/** `dbuild promote` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using run = await runFor(args, { signal });
  if (hasImages(run.plan, "promote")) await promoteImages(run, await findImages(run));
}
