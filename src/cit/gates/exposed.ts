import { poll } from "../../core/poll.ts";
import { isLoopback, type Listener, listListeners } from "../probes/sockets.ts";
import type { Trial } from "../trial.ts";

/** Why a port cannot be reached from outside its container, in words that follow its number. */
export function portTrouble(port: number, listeners: readonly Listener[]): string | undefined {
  const own = listeners.filter((listener) => listener.port === port);
  if (own.some((listener) => !isLoopback(listener))) return undefined;
  return own.length > 0 ? `listens only on loopback (${own[0]!.address})` : "does not listen";
}

/** Waits for some ports to listen, and gives the trouble of each that does not; undefined if the container cannot tell. */
export async function silentPorts(
  trial: Trial,
  { ports, deadline }: { ports: readonly number[]; deadline: number },
): Promise<Map<number, string> | undefined> {
  let silent: Map<number, string> | undefined = new Map();
  // The deadline is checked between the tries, so that the last one is never cut short.
  await poll(async () => {
    const isLast = performance.now() > deadline;
    const listeners = ports.length > 0 ? await listListeners(trial.app, trial.signal) : [];
    silent = listeners && new Map(ports.flatMap((port) => {
      const trouble = portTrouble(port, listeners);
      return trouble ? [[port, trouble] as const] : [];
    }));
    return { ok: isLast || !silent?.size, detail: "" };
  }, { deadline: Infinity, signal: trial.signal });
  return silent;
}
