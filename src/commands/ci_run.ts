import { isAbsolute, normalize } from "node:path";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { UsageError } from "../core/errors.ts";
import { DEFAULT_REPORT_DIR, Reporter } from "../report/reporter.ts";
import { type SummaryEntry, withSummary } from "../report/summary.ts";
import { lockFolders, updateClones } from "../fleet/clones.ts";
import { judgeFleet, previewFleet, runFleet } from "../fleet/fleet_run.ts";
import { failIfAny, findFolders, loadFleet } from "../fleet/projects.ts";
import { imageResults } from "../fleet/results.ts";
import { openRun } from "../pipeline/run.ts";
import { showSummary } from "../fleet/table.ts";
import { tidyUp } from "../fleet/tidying.ts";
import { buildOptions, publishOptions, runOptions, testOptions } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

function checkUsage(args: Args): void {
  if (args.has(FLAGS.together) && args.has(FLAGS.keepGoing)) {
    throw new UsageError("give --together or --keep-going, not both");
  }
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
  const publish = publishOptions(args);
  const order = { together: args.has(FLAGS.together), keepGoing: args.has(FLAGS.keepGoing) };
  const isDry = args.has(FLAGS.dryRun);
  const work = async (onResults: (images: SummaryEntry[]) => void): Promise<void> => {
    const selection = selectionOf(args);
    const writesTo = args.has(FLAGS.projects) && !isDry ? findFolders(selection) : undefined;
    using _ = writesTo && await lockFolders(selection.roots, signal);
    const clones = await updateClones(writesTo && args.has(FLAGS.update) ? writesTo : [], signal);
    const fleet = await loadFleet(selection);
    if (args.has(FLAGS.prepare)) {
      const { run: prepare } = await import("./ci_prepare.ts");
      await prepare(args, signal, fleet.members.map(({ plan }) => plan.project));
    }
    using run = await openRun(runOptions(args, { signal }));
    const options = { run, build, test, publish, ...order, arch: selection.arch, noPush: args.has(FLAGS.noPush) };
    if (isDry) return await previewFleet(fleet, options);
    const result = await runFleet(fleet, options);
    onResults(imageResults(result, { cloneWarnings: clones.warnings, report }));
    await tidyUp(run, { withStore: result.jobs.length > 0 && !build.reuseLayers });
    showSummary(result);
    judgeFleet(result);
    failIfAny(clones.unread, "could not be updated");
  };
  if (isDry) return await work(() => {});
  await withSummary({ file: args.value(FLAGS.summary), signal }, (onResults) =>
    // A single project also gets a result file if the run fails before its first stage.
    args.has(FLAGS.projects) ? work(onResults) : new Reporter(test, Deno.cwd()).during(() => work(onResults)));
}
