import { log } from "../../core/log.ts";
import { poll } from "../../core/poll.ts";
import { run, stdoutOf } from "../../core/process.ts";
import { shellQuote } from "../../core/text.ts";
import type { Workspace } from "../../core/workspace.ts";
import { sshArguments, usesSsh } from "../ssh.ts";
import { removeContainers } from "./containers.ts";
import END_STEPS from "./end_steps.sh" with { type: "text" };
import { type Engine, podman, podmanOutput, removing } from "./engine.ts";
import { externalContainers } from "./leftovers.ts";

// A service that has just lost its client may still start one step.
const LATE_START_MS = 500;
const WIND_UP_MS = 5000;

/** What one look at a host found. */
interface Sighting {
  readonly marked: readonly string[];
  /** There are working containers, and no telling whose: the shell is on another machine, or lacks the rights. */
  readonly isBlind: boolean;
}

/**
 * A fresh mark for one build, and the flag that sets it. Working containers take no label or name from us. A host
 * entry shows in their record and in each step's /etc/hosts, and changes neither the image nor the layer cache.
 */
export function markBuild(workspace: Workspace): { mark: string; flag: string } {
  // The name and the address are both reserved, so that no real one is shadowed.
  const mark = `${workspace.name("step")}.invalid`;
  return { mark, flag: `--add-host=${mark}:192.0.2.1` };
}

/** What the marks of all builds of a run start with. */
export function markOfRun({ id }: Workspace): string {
  return `${id}-step-`;
}

/** podman's service has no call that stops a step, so this takes a shell: over SSH, or else on this machine. */
async function endSteps(engine: Engine, mark: string): Promise<Sighting> {
  const ids = await externalContainers(engine);
  if (ids.length === 0) return { marked: [], isBlind: false };
  const format = "--format={{.Store.GraphRoot}}/{{.Store.GraphDriverName}}-containers";
  const store = podmanOutput("find podman's storage", await podman(engine, ["info", format], removing())).trim();
  const { connection, privilege } = engine;
  const shell = usesSsh(connection) ? ["ssh", ...sshArguments(connection), "sh"] : ["sh"];
  // The arguments travel with the script, since the login shell may be csh, which quotes otherwise.
  const input = `set -- ${[mark, store, ...ids].map(shellQuote).join(" ")}\n${END_STEPS}`;
  const seen = stdoutOf(`stop the build on ${engine.name}`, await run(shell, { ...removing(), privilege, input }));
  return { marked: seen.match(/(?<=^marked )\w+$/gm) ?? [], isBlind: !/^(marked|other) /m.test(seen) };
}

/** Ends the steps of the builds with this mark, whose podman has gone, and removes their working containers. */
export async function removeWorkingContainers(engine: Engine, mark: string): Promise<void> {
  let last = await endSteps(engine, mark);
  if (engine.connection) {
    // A service that still runs the build removes them itself, and the build's secrets with them.
    const start = performance.now();
    await poll(async () => {
      const isSettled = performance.now() - start >= LATE_START_MS;
      last = await endSteps(engine, mark);
      return { ok: isSettled && last.marked.length === 0 && !last.isBlind, detail: "" };
    }, { deadline: start + WIND_UP_MS, signal: new AbortController().signal });
    if (last.isBlind) {
      log.warn(
        `a RUN step may go on to its end on ${engine.name}; to stop one, connect with ssh:// as the service's user`,
      );
    }
  }
  await removeContainers(engine, last.marked);
}
