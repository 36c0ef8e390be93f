import { sendSignal } from "../core/child.ts";
import { log } from "../core/log.ts";
import { poll } from "../core/poll.ts";
import { cleanUp } from "../core/session.ts";
import { Workspace } from "../core/workspace.ts";
import { Jail } from "../tools/appjail.ts";
import { BuildTraces } from "../tools/podman/build_traces.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { findResources, removeResources } from "../tools/podman/leftovers.ts";
import { processesMentioning } from "../tools/ps.ts";

const ORPHAN_GRACE_MS = 5000;

/** How a workspace's journal names an engine. A password in the address stays out of it. */
export function journalName({ connection }: Engine): string {
  return connection?.uri.replace(/:[^:@/]*@/, "@") ?? "local";
}

/** A killed run's builds live on. They show by a flag that points into its folder. */
async function stopOrphans(dead: Workspace, { privilege, session }: Engine): Promise<void> {
  const orphans = (): Promise<number[]> => processesMentioning(`file=${dead.dir}/`);
  for (const pid of await orphans()) await sendSignal(pid, "SIGHUP", privilege);
  const wait = { deadline: performance.now() + ORPHAN_GRACE_MS, signal: session.signal };
  await poll(async () => ({ ok: (await orphans()).length === 0, detail: "" }), wait);
}

/** Removes what a dead run left on those of its hosts that are at hand. Its journal stays while others are not. */
export async function sweepRun(dead: Workspace, engines: readonly Engine[]): Promise<void> {
  for (const host of dead.recorded("hosts")) {
    const engine = engines.find((engine) => journalName(engine) === host);
    if (!engine) {
      dead.keepForSweep();
      continue;
    }
    log.info(`sweeping what the dead run ${dead.id} left on ${engine.name}`);
    await cleanUp({ ...engine.session, workspace: dead }, async () => {
      const traces = BuildTraces.ofRun(engine, dead);
      // While its client lives, the service still knows a step.
      if (engine.connection) await traces.endSteps();
      await stopOrphans(dead, engine);
      if (!engine.connection) {
        for (const name of dead.recorded("jails")) await new Jail(name, engine.privilege).destroy();
      }
      await removeResources(engine, await findResources(engine, `${dead.id}-`));
      await traces.remove();
    });
  }
}

/** Sweeps up after this user's dead runs. When there are none, it starts no process. */
export async function sweep(engines: readonly Engine[]): Promise<void> {
  for (using dead of Workspace.abandoned()) await sweepRun(dead, engines);
}
