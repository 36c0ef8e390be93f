import { Semaphore } from "../core/concurrency.ts";
import { Reported, UsageError } from "../core/errors.ts";
import { checkHasImages } from "../run/images.ts";
import { failIfAny, forEachFolder, loadFleet } from "../run/projects.ts";
import { repairProject } from "../release/repair.ts";
import { repairSkips, withRegistries } from "../run/run.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { publishOptions } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

const PROJECTS_AT_ONCE = 8;

/** `dbuild repair` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = {
    ...publishOptions(args),
    signPublished: args.has(FLAGS.signPublished),
    dryRun: args.has(FLAGS.dryRun),
  };
  if (options.signPublished && !options.signer) throw new UsageError("--sign-published needs a key to sign with");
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
