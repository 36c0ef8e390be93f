import { ciRun, previewCiRun } from "../../pipeline/ci_run.ts";
import { DEFAULT_REPORT_DIR, withResultFiles } from "../../report/test_files.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { buildOptions, publishOptions, runFor, testOptions } from "../options.ts";

/** `dbuild ci-run` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  const asked = testOptions(args);
  const test = { ...asked, json: asked.json ?? "cit-result.json", report: asked.report ?? DEFAULT_REPORT_DIR };
  const options = { build: buildOptions(args, { fresh: true }), test, publish: publishOptions(args) };
  const dryRun = args.has(FLAGS.dryRun);
  await withResultFiles(dryRun ? {} : test, async () => {
    if (args.has(FLAGS.prepare)) await (await import("../prepare.ts")).prepareFor(args, signal);
    using run = await runFor(args, { signal });
    await (dryRun ? previewCiRun : ciRun)(run, options);
  });
}
