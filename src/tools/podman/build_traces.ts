import { Interrupted } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { abortable, poll, sleep } from "../../core/poll.ts";
import { type Finished, run, type RunOptions, stdoutOf } from "../../core/process.ts";
import { cleanUp } from "../../core/session.ts";
import { shellQuote } from "../../core/text.ts";
import type { Workspace } from "../../core/workspace.ts";
import { sshArguments, usesSsh } from "../ssh.ts";
import { removeContainers } from "./containers.ts";
import { type Engine, podman, podmanOutput, removing, runsOnFreeBsd, UNLIMITED } from "./engine.ts";
import { externalContainers } from "./leftovers.ts";
import END_STEPS from "./end_steps.sh" with { type: "text" };

// A service that has just lost its client may still start one step.
const LATE_START_MS = 500;
const PATIENCE_MS = 5000;
const WIND_UP_LIMIT_MS = 30_000;
// Clean-up goes on after the run's own signal has aborted.
const NEVER = new AbortController().signal;

/**
 * The RUN steps and working containers of builds. They take no label or name from us, so a made-up name marks them:
 * it shows in a container's record and in a file of each step, and changes neither the image nor the layer cache.
 */
export class BuildTraces {
  #store?: string;
  #containers: string[] = [];
  /** There are working containers, and no telling whose: the shell is on another machine, or lacks the rights. */
  #isBlind = false;
  #hasGivenUp = false;

  constructor(private readonly engine: Engine, private readonly mark: string) {}

  /** Those of every build of a run. */
  static ofRun(engine: Engine, { id }: Workspace): BuildTraces {
    return new BuildTraces(engine, `${id}-step-`);
  }

  /** Ends the steps that run now. podman has no call for that, so it takes a shell: over SSH, or on this machine. */
  async endSteps(): Promise<void> {
    const { connection, privilege, name } = this.engine;
    const info = ["info", "--format={{.Store.GraphRoot}}/{{.Store.GraphDriverName}}-containers"];
    this.#store ??= podmanOutput("find podman's storage", await podman(this.engine, info, removing())).trim();
    // Even with none, the script must run: a step can outlive its working container.
    const ids = await externalContainers(this.engine);
    const shell = usesSsh(connection) ? ["ssh", ...sshArguments(connection), "sh"] : ["sh"];
    // The arguments travel with the script, since the login shell may be csh, which quotes otherwise.
    const input = `set -- ${[this.mark, this.#store, ...ids].map(shellQuote).join(" ")}\n${END_STEPS}`;
    const seen = stdoutOf(`stop the build on ${name}`, await run(shell, { ...removing(), privilege, input }));
    this.#containers = seen.match(/(?<=^marked )\w+$/gm) ?? [];
    this.#isBlind = ids.length > 0 && !/^(marked|other) /m.test(seen);
  }

  /** Ends each step that a service starts, until its build `isOver`. Warns if it goes on. */
  async windUp(isOver: () => boolean): Promise<void> {
    await this.#endStepsUntil(isOver, WIND_UP_LIMIT_MS);
    if (isOver() || this.#containers.length === 0) return;
    log.warn(`the build on ${this.engine.name} did not stop in time; its current step may go on to its end`);
  }

  async #endStepsUntil(isOver: () => boolean, limitMs: number): Promise<void> {
    const start = performance.now();
    await poll(async () => {
      if (!isOver()) await this.endSteps();
      // With no container in sight the build is in a pull or out of reach, and more waiting will not end it.
      const isHopeless = this.#containers.length === 0 && performance.now() - start > PATIENCE_MS;
      return { ok: isOver() || isHopeless, detail: "" };
    }, { deadline: start + limitMs, signal: NEVER });
    if (isOver() || !this.#isBlind) return;
    this.#hasGivenUp = true;
    log.warn(`a RUN step may go on to its end on ${this.engine.name}; use ssh:// as the service's user to stop one`);
  }

  /** Removes what is left once the builds' podman has gone. */
  async remove(): Promise<void> {
    if (this.#hasGivenUp) return;
    const { connection } = this.engine;
    if (connection) await sleep(LATE_START_MS, NEVER);
    await this.endSteps();
    // A service that still runs a build removes the containers itself, and the build's secrets with them.
    if (connection) await this.#endStepsUntil(() => this.#containers.length === 0 && !this.#isBlind, PATIENCE_MS);
    await removeContainers(this.engine, this.#containers);
  }
}

/** The flags that put a mark on a build. */
async function markFlags(engine: Engine, mark: string): Promise<string[]> {
  // On FreeBSD a mounted /etc/hosts breaks `pkg upgrade` of FreeBSD-runtime. Resolvers ignore an unknown option.
  if (await runsOnFreeBsd(engine)) return ["--no-hosts", `--dns-option=${mark}`];
  // The name and the address are both reserved, so that no real one is shadowed.
  return [`--add-host=${mark}:192.0.2.1`];
}

/** A podman that was stopped, killed or cut off names no failed step, and may leave the current one running. */
function hasTidiedUp(finished?: Finished): boolean {
  return finished !== undefined && (finished.code === 0 || finished.tail.some((line) => /building at STEP/.test(line)));
}

/** Runs `podman build` so that no step and no working container is left, however it ends. */
export async function runBuild(engine: Engine, args: readonly string[], options: RunOptions): Promise<Finished> {
  const { session, session: { signal } } = engine;
  const mark = `${session.workspace.name("step")}.invalid`;
  const traces = new BuildTraces(engine, mark);
  const marks = await markFlags(engine, mark);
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
