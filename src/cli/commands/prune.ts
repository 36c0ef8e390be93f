import { failIfAny, loadFleet } from "../../pipeline/projects.ts";
import { prune } from "../../pipeline/prune.ts";
import { openRun } from "../../pipeline/run.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { runOptions } from "../options.ts";
import { selectionOf } from "../selection.ts";

/** `dbuild prune` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const selection = selectionOf(args);
  const fleet = await loadFleet(selection);
  using run = await openRun(runOptions(args, { signal, readOnly: true }));
  await prune(run, {
    plans: fleet.members.map(({ plan }) => plan),
    variants: selection.variants,
    dryRun: args.has(FLAGS.dryRun),
    yes: args.has(FLAGS.yesOrForce),
  });
  failIfAny(fleet.broken);
}
