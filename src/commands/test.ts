import type { Args } from "../cli/args.ts";
import { Reporter } from "../report/reporter.ts";
import { testBuilt } from "../run/testing.ts";
import { runFor, testOptions } from "./shared/options.ts";

/** `dbuild test` */
export function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = testOptions(args);
  const reporter = new Reporter(options, Deno.cwd());
  return reporter.during(async () => {
    using run = await runFor(args, { signal });
    reporter.name = run.plan.project.name;
    await testBuilt(run, { ...options, reporter });
  });
}
