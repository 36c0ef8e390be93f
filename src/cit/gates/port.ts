import { Failure } from "../../core/errors.ts";
import { poll, pollUncut, type Probe } from "../../core/poll.ts";
import { portName } from "../../project/ports.ts";
import { listListeners, portTrouble } from "../../runtime/probes/sockets.ts";
import { probeAny } from "../../runtime/probes/tcp.ts";
import { portsOf, type Spec } from "../../runtime/spec.ts";
import type { Round } from "../round.ts";
import type { Gate } from "./gate.ts";

/** An app that listens on the right port at the wrong address looks, from outside, like one that does not listen. */
async function explainSockets(round: Round, port: string): Promise<string[]> {
  const listeners = await listListeners(round.app, round.signal) ?? [];
  if (listeners.length === 0) return [];
  return [
    listeners.some((listener) => portName(listener) === port)
      ? `It has port ${port} open only on IPv6 or on its own loopback; make it listen on 0.0.0.0:`
      : "It listens on other ports; set cit.port to the right one:",
    ...listeners.slice(0, 20).map((listener) => `  ${listener.address}:${portName(listener)}`),
  ];
}

/** Tries one of the app's ports once, and notes where it is open. */
export async function probePort(round: Round, { port, signal }: { port: number; signal: AbortSignal }): Promise<Probe> {
  const probe = await probeAny(await round.app.addresses(port), signal);
  if (probe.address) round.addresses.set(port, probe.address);
  return probe;
}

/** Asks the container whether a UDP port is bound, since from outside a silent server looks like none. */
export async function probeUdpPort(round: Round, outer: number): Promise<Probe & { isUnknown?: boolean }> {
  const { container, port } = round.app.udpSocket(outer);
  const listeners = await listListeners(container, round.signal);
  if (!listeners) return { ok: false, isUnknown: true, detail: "the container has no sockstat or netstat to ask" };
  const trouble = portTrouble(`${port}/udp`, listeners);
  return { ok: !trouble, detail: `it ${trouble}` };
}

async function awaitUdpPort(round: Round, port: number): Promise<void> {
  const { wait, checks = [] } = round.spec;
  const isChecked = checks.some((check) => check.udp === port && (check.expect || check.expect_hex));
  const { ok, detail, isUnknown } = await pollUncut(async () => {
    const probe = await probeUdpPort(round, port);
    return { ...probe, ok: probe.ok || (!!probe.isUnknown && isChecked) };
  }, round.wait);
  if (ok) return;
  throw new Failure(`port ${port}/udp did not open within ${wait} s; last probe: ${detail}`, {
    details: isUnknown ? ["Add a udp check that expects an answer."] : await explainSockets(round, `${port}/udp`),
  });
}

/** The app accepts a TCP connection on each of its ports, and has bound its UDP port. */
export function portGate(spec: Spec): Gate {
  const { udpPort } = spec;
  const ports = portsOf(spec);
  return {
    name: "port",
    activity: `waiting for port ${[...ports, ...udpPort ? [`${udpPort}/udp`] : []].join(" and ")}`,
    async run(round) {
      if (udpPort) await awaitUdpPort(round, udpPort);
      for (const port of ports.filter((port) => !round.addresses.has(port))) {
        const probe = await poll((signal) => probePort(round, { port, signal }), round.wait);
        if (probe.ok) continue;
        throw new Failure(`port ${port} did not open within ${round.spec.wait} s; last probe: ${probe.detail}`, {
          details: /refused|nothing listens/.test(probe.detail) ? await explainSockets(round, String(port)) : [],
        });
      }
    },
  };
}
