import { currentCi, SECRET_VARIABLES } from "../ci/detect.ts";
import { CommandExited, Failure, Interrupted, messageOf, problemsOf, ReaderGone, UsageError } from "../core/errors.ts";
import { restoreEnvironment } from "../core/launcher.ts";
import { configureLog, log, print } from "../core/log.ts";
import { hideSecret } from "../core/secrets.ts";
import { abortOnSignals } from "../core/signals.ts";
import { env } from "../core/system.ts";
import { VERSION } from "../core/version.ts";
import { findProjectDir } from "../project/locate.ts";
import { type Args, parseCommandLine } from "./args.ts";
import type { Implementations } from "./definition.ts";
import { FLAGS } from "./flags.ts";
import { helpText } from "./help.ts";

const PUBLISHERS = ["ci-run", "build", "push", "manifest", "repair", "rollback"];

/** Moves up to the project's own folder. Paths on the command line keep their meaning. */
function enterProject(args: Args): Args {
  const dir = findProjectDir(Deno.cwd());
  if (dir === Deno.cwd()) return args;
  const absolute = args.withAbsolutePaths();
  log.info(`working in ${dir}`);
  Deno.chdir(dir);
  return absolute;
}

async function runCommand(
  words: readonly string[],
  { implementations, signal }: { implementations: Implementations; signal: AbortSignal },
): Promise<void> {
  const markup = currentCi()?.markup;
  configureLog({ level: "normal", markup });
  const args = parseCommandLine(words);
  configureLog({ level: args.has(FLAGS.verbose) ? "verbose" : args.has(FLAGS.quiet) ? "quiet" : "normal", markup });
  if (args.has(FLAGS.version)) return print(`dbuild ${VERSION}`);
  if (args.has(FLAGS.help)) return print(helpText(args.command));
  if (!args.command) {
    log.relay(`${helpText()}\n`);
    throw new UsageError("name a command");
  }
  const { name, standalone, operand } = args.command;
  if (args.has(FLAGS.push) && !PUBLISHERS.includes(name)) {
    log.warn(`${name} pushes nothing, even with --push; dbuild ci-run tests and then pushes`);
  }
  for (const dir of args.list(FLAGS.directory)) {
    try {
      Deno.chdir(dir);
    } catch (error) {
      throw new Failure(`cannot work in ${dir}: ${messageOf(error)}`);
    }
  }
  const needsNoProject = standalone || (args.operands.length > 0 && !operand?.needsProject) || args.has(FLAGS.projects);
  const here = needsNoProject ? args : enterProject(args);
  await (await implementations[name]()).run(here, signal);
}

function report(error: unknown): number {
  if (!(error instanceof ReaderGone)) problemsOf(error).forEach(log.error);
  if (error instanceof Interrupted || error instanceof CommandExited) return error.exitCode;
  if (error instanceof Error && !(error instanceof Failure)) log.debug(error.stack ?? "");
  return error instanceof UsageError ? 2 : 1;
}

/** Runs dbuild, and returns its exit code. This is the one place that decides it. */
export async function main(words: readonly string[], implementations: Implementations): Promise<number> {
  restoreEnvironment();
  SECRET_VARIABLES.map(env).forEach(hideSecret);
  const signal = abortOnSignals();
  try {
    await runCommand(words, { implementations, signal });
    signal.throwIfAborted();
    return 0;
  } catch (error) {
    // Whatever broke while the run was being stopped, the signal is the cause.
    return report(signal.aborted ? signal.reason : error);
  }
}
