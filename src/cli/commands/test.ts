import { testBuilt } from "../../pipeline/testing.ts";
import { withResultFiles } from "../../report/test_files.ts";
import type { Args } from "../args.ts";
import { runFor, testOptions } from "../options.ts";

/** `dbuild test` */
export function run(args: Args, signal: AbortSignal): Promise<void> {
  const options = testOptions(args);
  return withResultFiles(options, async () => {
    using run = await runFor(args, { signal });
    await testBuilt(run, options);
  });
}
