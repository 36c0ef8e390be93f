import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { UsageError } from "../core/errors.ts";
import { Reporter } from "../report/reporter.ts";
import { testBuilt } from "../pipeline/testing.ts";
import { buildOptions, runFor, testOptions } from "./shared/options.ts";

/** `dbuild test` */
export function run(args: Args, signal: AbortSignal): Promise<void> {
  const slow = [FLAGS.thorough, FLAGS.upgrade].find((flag) => args.has(flag));
  const options = testOptions(args);
  if (options.quick && (slow || options.puid)) {
    throw new UsageError(`give --quick or --${(slow ?? FLAGS.puid).name}, not both`);
  }
  const build = args.has(FLAGS.buildFirst) ? buildOptions(args, { fresh: false }) : undefined;
  const reporter = new Reporter(options, Deno.cwd());
  return reporter.during(async () => {
    using run = await runFor(args, { signal });
    reporter.name = run.plan.project.name;
    await testBuilt(run, { ...options, reporter, build });
  });
}
