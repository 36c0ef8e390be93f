import { asFailure, reasonOf } from "../../core/errors.ts";
import { log, print, toJson } from "../../core/log.ts";
import { writeStdout } from "../../core/terminal.ts";
import { overviewOf } from "../../pipeline/overview.ts";
import { placeOf } from "../../project/registry.ts";
import { overviewText } from "../../report/overview.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { runFor } from "../options.ts";
import { selectionOf } from "../selection.ts";

/** `dbuild info` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  using run = await runFor(args, { signal, readOnly: true });
  const overview = await overviewOf(run, selectionOf(args));
  if (!args.has(FLAGS.infoJson)) return print(overviewText(overview));
  const { readmeVariables, templateInput } = await import("../../generate/files.ts");
  const { project } = run.plan;
  const input = templateInput(project, await placeOf(project, args.value(FLAGS.registry)));
  // Wrong metadata must not hide the rest.
  const variables = await Promise.try(readmeVariables, input).catch((error: unknown) => {
    log.warn(`the template variables are left out: ${reasonOf(asFailure(error))}`);
    return null;
  });
  writeStdout(toJson({ ...overview, variables }));
}
