import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { Reported } from "../core/errors.ts";
import { repairProject, repairSkips } from "../release/publish/repair.ts";
import { checkHasImages, failIfAny, forFewAtOnce, loadFleet } from "../fleet/projects.ts";
import { openRegistries } from "../pipeline/run.ts";
import { publishOptions, signPublishedOption } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

/** `dbuild repair` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = {
    ...publishOptions(args),
    signPublished: signPublishedOption(args),
    dryRun: args.has(FLAGS.dryRun),
  };
  const fleet = await loadFleet(selectionOf(args));
  checkHasImages(fleet);
  using registries = openRegistries(signal);
  const { broken } = await forFewAtOnce(fleet.members, async ({ plan }) => {
    await repairProject({ plan, registries, skips: await repairSkips(plan.project) }, options);
  });
  if (broken[0]?.isAlone) throw new Reported();
  failIfAny([...broken, ...fleet.broken], "failed");
}
