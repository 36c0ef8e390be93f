import type { Args } from "../cli/args.ts";
import { asFailure, type Failure, Failures } from "../core/errors.ts";
import { findProjectDir } from "../project/locate.ts";
import { run as baseline } from "./baseline.ts";

/** `dbuild screenshot` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  if (args.operands.length === 0) return await baseline(args, signal);
  const { saveScreenshot } = await import("../generate/media.ts");
  const dir = findProjectDir(Deno.cwd());
  const failures: Failure[] = [];
  for (const address of args.operands) {
    await saveScreenshot(address, { dir, signal }).catch((error: unknown) => failures.push(asFailure(error)));
  }
  if (failures.length > 0) throw new Failures(failures);
}
