import type { Args } from "../cli/args.ts";
import { print } from "../core/log.ts";
import { withTags } from "../release/publish/publishing.ts";
import { findImages, hasImages } from "../pipeline/images.ts";
import { tagImage } from "../tools/podman/images.ts";
import { runFor } from "./shared/options.ts";

/** `dbuild promote` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using run = await runFor(args, { signal });
  if (!hasImages(run.plan, "promote")) return;
  for (const { engine, image, tags } of withTags(run.plan, await findImages(run, { mustBeLatest: true }))) {
    const references = tags.map((tag) => `${run.plan.repository}:${tag}`);
    await tagImage(engine, image.id, references);
    references.forEach((reference) => print(reference));
  }
}
