import { Failure } from "../../core/errors.ts";
import { poll, until } from "../../core/poll.ts";
import { probeAny } from "../probes/tcp.ts";
import type { Trial } from "../trial.ts";
import { type Gate, lastLines } from "./gate.ts";

const LISTING_TIMEOUT_MS = 10_000;
const LIST_SOCKETS = "sockstat -46l 2>/dev/null || netstat -ltn 2>/dev/null";

/** An app that listens on the right port at the wrong address looks, from outside, like one that does not listen. */
async function explainSockets(trial: Trial, port: number): Promise<string[]> {
  const wait = { deadline: performance.now() + LISTING_TIMEOUT_MS, signal: trial.signal };
  const listing = await until(wait, (signal) => trial.app.exec(["/bin/sh", "-c", LIST_SOCKETS], { signal }));
  const sockets = lastLines(listing?.output ?? "", 20).filter((line) => /[:.]\d+\s/.test(line));
  if (sockets.length === 0) return [];
  const elsewhere = sockets.some((line) => new RegExp(`[:.]${port}\\s`).test(line));
  return [
    elsewhere
      ? `It has port ${port} open only on IPv6 or on its own loopback; make it listen on 0.0.0.0:`
      : "It listens on other ports; set cit.port to the right one:",
    ...sockets.map((line) => `  ${line.replace(/\s+/g, " ")}`),
  ];
}

/** The app accepts a TCP connection. */
export function portGate(port: number): Gate {
  return {
    name: "port",
    activity: `waiting for port ${port}`,
    async run(trial) {
      if (trial.address) return;
      const addresses = await trial.app.addresses();
      const probe = await poll(async (signal) => {
        const tried = await probeAny(addresses, signal);
        trial.address = tried.address;
        return tried;
      }, trial.wait);
      if (probe.ok) return;
      throw new Failure(`port ${port} did not open within ${trial.spec.wait} s; last probe: ${probe.detail}`, {
        details: /refused|nothing listens/.test(probe.detail) ? await explainSockets(trial, port) : [],
      });
    },
  };
}
