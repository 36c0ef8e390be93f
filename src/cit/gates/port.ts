import { Failure } from "../../core/errors.ts";
import { poll, type Probe } from "../../core/poll.ts";
import { listListeners } from "../probes/sockets.ts";
import { probeAny } from "../probes/tcp.ts";
import type { Trial } from "../trial.ts";
import type { Gate } from "./gate.ts";

/** An app that listens on the right port at the wrong address looks, from outside, like one that does not listen. */
async function explainSockets(trial: Trial, port: number): Promise<string[]> {
  const listeners = await listListeners(trial.app, trial.signal) ?? [];
  if (listeners.length === 0) return [];
  return [
    listeners.some((listener) => listener.port === port)
      ? `It has port ${port} open only on IPv6 or on its own loopback; make it listen on 0.0.0.0:`
      : "It listens on other ports; set cit.port to the right one:",
    ...listeners.slice(0, 20).map(({ address, port }) => `  ${address}:${port}`),
  ];
}

/** Tries one of the app's ports once, and notes where it is open. */
export async function probePort(trial: Trial, { port, signal }: { port: number; signal: AbortSignal }): Promise<Probe> {
  const probe = await probeAny(await trial.app.addresses(port), signal);
  if (probe.address) trial.addresses.set(port, probe.address);
  return probe;
}

/** The app accepts a TCP connection on each port that the test uses. */
export function portGate(ports: readonly number[]): Gate {
  return {
    name: "port",
    activity: `waiting for port ${ports.join(" and ")}`,
    async run(trial) {
      for (const port of ports.filter((port) => !trial.addresses.has(port))) {
        const probe = await poll((signal) => probePort(trial, { port, signal }), trial.wait);
        if (probe.ok) continue;
        throw new Failure(`port ${port} did not open within ${trial.spec.wait} s; last probe: ${probe.detail}`, {
          details: /refused|nothing listens/.test(probe.detail) ? await explainSockets(trial, port) : [],
        });
      }
    },
  };
}
