import { showOverview } from "../../pipeline/overview.ts";
import type { Args } from "../args.ts";
import { runFor } from "../options.ts";
import { chosenTargets } from "../project.ts";

/** `dbuild info` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using run = await runFor(args, { signal, readOnly: true });
  await showOverview(run, chosenTargets(args));
}
