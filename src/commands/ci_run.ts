import { isAbsolute, normalize } from "node:path";
import { UsageError } from "../core/errors.ts";
import { lockFolders, updateClones } from "../run/clones.ts";
import { type FleetOptions, runFleet } from "../run/fleet_run.ts";
import { failIfAny, findFolders, loadFleet } from "../run/projects.ts";
import { withResult } from "../run/results.ts";
import { DEFAULT_REPORT_DIR, Reporter } from "../report/reporter.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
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
  const stages = { build, test, publish: publishOptions(args) };
  const order = { together: args.has(FLAGS.together), keepGoing: args.has(FLAGS.keepGoing) };
  const isDry = args.has(FLAGS.dryRun);
  const work = async (onOutcome: FleetOptions["onOutcome"]): Promise<void> => {
    const selection = selectionOf(args);
    const writesTo = args.has(FLAGS.projects) && !isDry ? findFolders(selection) : undefined;
    using _ = writesTo && await lockFolders(selection.roots, signal);
    const stale = writesTo && args.has(FLAGS.update) ? await updateClones(writesTo, signal) : [];
    const fleet = await loadFleet(selection);
    if (args.has(FLAGS.prepare)) {
      await (await import("./shared/prepare.ts")).prepareFor(
        args,
        signal,
        fleet.members.map(({ plan }) => plan.project),
      );
    }
    await runFleet(fleet, { ...selection, ...runOptions(args, { signal }), ...stages, ...order, onOutcome });
    failIfAny(stale, "could not be updated");
  };
  if (isDry) return await work(() => {});
  await withResult({ file: args.value(FLAGS.summary), signal }, (onOutcome) =>
    // A single project also gets a result file if the run fails before its first stage.
    args.has(FLAGS.projects) ? work(onOutcome) : new Reporter(test, Deno.cwd()).during(() => work(onOutcome)));
}
