import { UsageError } from "../core/errors.ts";
import { saveLogo } from "../generate/media.ts";
import { findProjectDir } from "../project/locate.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";

/** `dbuild logo` */
export function run(args: Args, signal: AbortSignal): Promise<void> {
  const [source] = args.operands;
  if (!source) throw new UsageError("logo needs a file or an address");
  return saveLogo(source, { dir: findProjectDir(Deno.cwd()), signal, isDark: args.has(FLAGS.dark) });
}
