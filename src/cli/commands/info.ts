import { print, toJson } from "../../core/log.ts";
import { writeStdout } from "../../core/terminal.ts";
import { overviewOf } from "../../pipeline/overview.ts";
import { overviewText } from "../../report/overview.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { runFor } from "../options.ts";
import { selectionOf } from "../selection.ts";

/** `dbuild info` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using run = await runFor(args, { signal, readOnly: true });
  const overview = await overviewOf(run, selectionOf(args));
  if (args.has(FLAGS.infoJson)) writeStdout(toJson(overview));
  else print(overviewText(overview));
}
