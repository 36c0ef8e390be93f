import { log } from "../core/log.ts";
import { findImages, hasImages } from "../pipeline/images.ts";
import { writeSboms } from "../pipeline/sboms.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { runFor } from "./shared/options.ts";

/** `dbuild sbom` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const formats = args.list(FLAGS.sbomFormat)
    .flatMap((format) => format === "all" ? ["daemonless", "cyclonedx", "spdx"] as const : [format]);
  using run = await runFor(args, { signal });
  if (run.skips.sbom) return log.info(`skipping the SBOM: ${run.skips.sbom}`);
  if (!hasImages(run.plan, "describe")) return;
  await writeSboms(run, { images: await findImages(run), formats, embed: args.has(FLAGS.embed) });
}
