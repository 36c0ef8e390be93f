import { pollUncut } from "../../core/poll.ts";
import { listListeners, portTrouble } from "../../runtime/probes/sockets.ts";
import type { Trial } from "../trial.ts";

/** Waits for some ports to listen, and gives the trouble of each that does not; undefined if the container cannot tell. */
export async function silentPorts(
  trial: Trial,
  { ports, deadline }: { ports: readonly string[]; deadline: number },
): Promise<Map<string, string> | undefined> {
  const { silent } = await pollUncut(async () => {
    const listeners = ports.length > 0 ? await listListeners(trial.app, trial.signal) : [];
    const silent = listeners && new Map(ports.flatMap((port) => {
      const trouble = portTrouble(port, listeners);
      return trouble ? [[port, trouble] as const] : [];
    }));
    return { ok: !silent?.size, detail: "", silent };
  }, { deadline, signal: trial.signal });
  return silent;
}
