import { isAbsolute, normalize } from "node:path";
import { UsageError } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { ciRun, type PipelineOptions, previewCiRun } from "../../pipeline/ci_run.ts";
import { hasImages } from "../../pipeline/images.ts";
import { reachOf } from "../../pipeline/outlook.ts";
import type { Run } from "../../pipeline/run.ts";
import { DEFAULT_REPORT_DIR, Reporter } from "../../report/reporter.ts";
import { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { buildOptions, publishOptions, runFor, selectionOf, testOptions } from "../options.ts";

async function runFleet(
  args: Args,
  { pipeline, signal }: { pipeline: PipelineOptions; signal: AbortSignal },
): Promise<void> {
  const shared = [FLAGS.resultJson, FLAGS.junit, FLAGS.report].find((flag) =>
    args.list(flag).some((path) => isAbsolute(path) || normalize(path).startsWith(".."))
  );
  if (shared) throw new UsageError(`with --projects, --${shared.name} is a path inside each project's folder`);
  const selection = selectionOf(args, { signal });
  const fleet = await (await import("../fleet.ts")).fleetFor(args);
  if (args.has(FLAGS.prepare)) {
    await (await import("../prepare.ts")).prepareFor(
      args,
      signal,
      fleet.members.map(({ plan }) => plan.project),
    );
  }
  await (await import("../../pipeline/fleet/ci_run.ts")).ciRunFleet(fleet, {
    selection,
    pipeline,
    together: args.has(FLAGS.together),
  });
}

/** The run without its current targets; undefined if that leaves nothing to do. */
async function outdatedPart(run: Run): Promise<Run | undefined> {
  if (!hasImages(run.plan, "rebuild")) return undefined;
  const plan = await (await import("../../pipeline/outdated.ts")).withoutCurrent(run.plan, reachOf(run));
  return plan.targets.length > 0 ? { ...run, plan } : void log.ok("nothing is outdated");
}

/** `dbuild ci-run` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const asked = testOptions(args);
  const test = { ...asked, json: asked.json ?? "cit-result.json", report: asked.report ?? DEFAULT_REPORT_DIR };
  const pipeline = { build: buildOptions(args, { fresh: true }), test, publish: publishOptions(args) };
  if (args.has(FLAGS.projects)) return await runFleet(args, { pipeline, signal });
  if (args.has(FLAGS.together)) throw new UsageError("--together needs --projects");
  const dryRun = args.has(FLAGS.dryRun);
  const reporter = new Reporter(test, Deno.cwd());
  const work = async (): Promise<void> => {
    if (args.has(FLAGS.prepare)) await (await import("../prepare.ts")).prepareFor(args, signal);
    using whole = await runFor(args, { signal });
    const run = args.has(FLAGS.ifOutdated) ? await outdatedPart(whole) : whole;
    if (run) await (dryRun ? previewCiRun(run, pipeline) : ciRun(run, { ...pipeline, reporter }));
  };
  await (dryRun ? work() : reporter.during(work));
}
