import { isAbsolute, normalize } from "node:path";
import { UsageError } from "../../core/errors.ts";
import { runFleet } from "../../pipeline/fleet_run.ts";
import { loadFleet } from "../../pipeline/projects.ts";
import { DEFAULT_REPORT_DIR, Reporter } from "../../report/reporter.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { buildOptions, publishOptions, runOptions, testOptions } from "../options.ts";
import { selectionOf } from "../selection.ts";

function checkUsage(args: Args): void {
  if (args.has(FLAGS.together) && !args.has(FLAGS.projects)) throw new UsageError("--together needs --projects");
  const shared = [FLAGS.resultJson, FLAGS.junit, FLAGS.report].find((flag) =>
    args.list(flag).some((path) => isAbsolute(path) || normalize(path).startsWith(".."))
  );
  if (shared && args.has(FLAGS.projects)) {
    throw new UsageError(`with --projects, --${shared.name} is a path inside each project's folder`);
  }
}

/** `dbuild ci-run` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  checkUsage(args);
  const build = buildOptions(args, { fresh: true });
  const { json = "cit-result.json", report = DEFAULT_REPORT_DIR, ...asked } = testOptions(args);
  const test = { ...asked, json, report, pull: build.pull };
  const stages = { build, test, publish: publishOptions(args), together: args.has(FLAGS.together) };
  const work = async (): Promise<void> => {
    const selection = selectionOf(args);
    const fleet = await loadFleet(selection);
    if (args.has(FLAGS.prepare)) {
      await (await import("../prepare.ts")).prepareFor(args, signal, fleet.members.map(({ plan }) => plan.project));
    }
    await runFleet(fleet, { ...selection, ...runOptions(args, { signal }), ...stages });
  };
  // A single project also gets a result file if the run fails before its first stage.
  const hasOneReport = !args.has(FLAGS.projects) && !args.has(FLAGS.dryRun);
  await (hasOneReport ? new Reporter(test, Deno.cwd()).during(work) : work());
}
