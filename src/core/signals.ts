import { Interrupted } from "./errors.ts";
import { log } from "./log.ts";

// These three have the same numbers on Linux and FreeBSD.
const EXIT_CODES = [["SIGHUP", 129], ["SIGINT", 130], ["SIGTERM", 143]] as const;

/** A signal that aborts on SIGHUP, SIGINT or SIGTERM, so that the run unwinds and cleans up. */
export function abortOnSignals(): AbortSignal {
  const controller = new AbortController();
  for (const [name, exitCode] of EXIT_CODES) {
    Deno.addSignalListener(name, () => {
      if (!controller.signal.aborted) return controller.abort(new Interrupted(name, exitCode));
      // Only a person repeats SIGINT. Terminals and CI runners repeat the others while we clean up.
      if (name !== "SIGINT") return;
      log.warn("not waiting for the clean-up; the next run will finish it");
      Deno.exit(exitCode);
    });
  }
  return controller.signal;
}
