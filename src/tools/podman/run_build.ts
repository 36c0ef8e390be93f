import { Interrupted } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { abortable } from "../../core/poll.ts";
import type { Finished, RunOptions } from "../../core/process.ts";
import { cleanUp } from "../../core/session.ts";
import { BuildTraces } from "./build_traces.ts";
import { type Engine, podman, UNLIMITED } from "./engine.ts";

/** A podman that was stopped, killed or cut off names no failed step, and may leave the current one running. */
function hasTidiedUp(finished?: Finished): boolean {
  return finished !== undefined && (finished.code === 0 || finished.tail.some((line) => /building at STEP/.test(line)));
}

/** Runs `podman build` so that no step and no working container is left, however it ends. */
export async function runBuild(engine: Engine, args: readonly string[], options: RunOptions): Promise<Finished> {
  const { session, session: { signal } } = engine;
  const traces = BuildTraces.ofNewBuild(engine);
  const marks = await traces.flags();
  signal.throwIfAborted();
  const hangUp = new AbortController();
  // SIGHUP is the one signal that podman passes to a RUN step and then cleans up after. It dies of the others.
  const stopping: RunOptions = { signal: hangUp.signal, stopSignal: "SIGHUP" };
  const client = podman(engine, ["build", ...marks, ...args], { ...UNLIMITED, ...options, ...stopping });
  let isOver = false;
  const outcome = client.catch(() => undefined).finally(() => isOver = true);
  try {
    return await abortable(client, signal);
  } finally {
    const isInterrupted = signal.reason instanceof Interrupted;
    if (isInterrupted && engine.connection) {
      log.info(`stopping the build on ${engine.name}`);
      // The step must fail first: a service whose client hangs up before the last stage loses it, and can crash.
      await cleanUp(session, () => traces.windUp(() => isOver));
    }
    hangUp.abort();
    if (!hasTidiedUp(await outcome)) {
      // Any other abort means that the host has dropped out, and asking it again would only take time.
      if (signal.aborted && !isInterrupted) session.workspace.keepForSweep();
      else await cleanUp(session, () => traces.remove());
    }
  }
}
