import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { log } from "../core/log.ts";
import { hasLinuxImage } from "../project/linux.ts";
import { Snapshot } from "../registry/snapshot.ts";
import { documentWriterFor } from "../release/attest/document_writer.ts";
import {
  openPublisher,
  type PublishSettings,
  type RegistryRun,
  reportingMoves,
} from "../release/publish/publishing.ts";
import { listsOf } from "../release/publish/releases.ts";
import { hasImages } from "../pipeline/images.ts";
import { previewLists } from "../pipeline/preview.ts";
import { publishOptions, runFor } from "./shared/options.ts";

/** `dbuild manifest` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = publishOptions(args);
  using run = await runFor(args, { signal, readOnly: true });
  await makeLists(run, { ...options, allowPartial: args.has(FLAGS.allowPartial), dryRun: args.has(FLAGS.dryRun) });
}

/** Makes the lists from whatever the registry holds. A missing architecture moves nothing, unless that is allowed. */
export async function makeLists(
  run: RegistryRun,
  options: PublishSettings & { allowPartial: boolean; dryRun?: boolean },
): Promise<void> {
  const { plan, skips } = run;
  if (skips.push) return log.info(`skipping the lists: ${skips.push}`);
  if (!hasImages(plan, "list")) return;
  if (plan.project.architectures.length < 2 && !hasLinuxImage(plan.project)) {
    return log.info("no lists are needed: the project declares one architecture");
  }
  const publisher = await openPublisher(run, options);
  const lists = await listsOf(plan, { ...options, snapshot: new Snapshot(publisher.primary) });
  if (lists.length === 0) log.info("no lists are needed: there is no Linux image of the same version");
  if (options.dryRun) return previewLists(publisher.options.destinations, lists);
  await reportingMoves(publisher, {
    ...options,
    work: () => publisher.publish(lists, { writer: documentWriterFor(run) }),
  });
}
