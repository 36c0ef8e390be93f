import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { Semaphore } from "../core/concurrency.ts";
import { Reported } from "../core/errors.ts";
import { repairProject, repairSkips } from "../release/publish/repair.ts";
import { checkHasImages, failIfAny, forEachFolder, loadFleet } from "../fleet/projects.ts";
import { withRegistries } from "../pipeline/run.ts";
import { publishOptions, signPublishedOption } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

const PROJECTS_AT_ONCE = 8;

/** `dbuild repair` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = {
    ...publishOptions(args),
    signPublished: signPublishedOption(args),
    dryRun: args.has(FLAGS.dryRun),
  };
  const fleet = await loadFleet(selectionOf(args));
  checkHasImages(fleet);
  const slots = new Semaphore(PROJECTS_AT_ONCE);
  const { broken } = await withRegistries(
    signal,
    (registries) =>
      forEachFolder(
        fleet.members,
        ({ plan }) =>
          slots.run(async () =>
            await repairProject({ plan, registries, skips: await repairSkips(plan.project) }, options)
          ),
      ),
  );
  if (broken[0]?.isAlone) throw new Reported();
  failIfAny([...broken, ...fleet.broken], "failed");
}
