import { Failure } from "../../core/errors.ts";
import { poll, type Probe } from "../../core/poll.ts";
import { observeRunning } from "../observe/readers.ts";
import { AppEnded, type Round } from "../round.ts";
import type { Gate } from "./gate.ts";
import { probeHealth } from "./health.ts";
import { probePort, probeUdpPort } from "./port.ts";

// Some apps restart themselves once after their first start.
const RESTART_MS = 15_000;

async function probeAgain(round: Round, signal: AbortSignal): Promise<Probe> {
  const { port, udpPort, healthAt } = round.spec;
  if (udpPort) {
    const { ok, detail, isUnknown } = await probeUdpPort(round, udpPort);
    if (!ok && !isUnknown) return { ok, detail: `port ${udpPort}/udp is no longer open: ${detail}` };
  }
  if (port && port !== healthAt?.port) {
    const probe = await probePort(round, { port, signal });
    if (!probe.ok) return { ok: false, detail: `port ${port} is no longer open: ${probe.detail}` };
  }
  const health = healthAt && await probeHealth(round, signal);
  if (!health || health.ok) return { ok: true, detail: "" };
  return { ok: false, detail: `${round.spec.health} is no longer healthy: ${health.detail}` };
}

/** The app has stayed up for `cit.settle` seconds, and still runs and answers after the gates before this one. */
export const runningGate: Gate = {
  name: "running",
  activity: "it should have kept running",
  settles: () => true,
  async run(round) {
    Object.assign(round.seen, await observeRunning(round));
    let lapse: string | undefined;
    const deadline = Math.min(round.wait.deadline, performance.now() + RESTART_MS);
    const last = await poll(async (signal) => {
      const probe = await probeAgain(round, signal);
      if (!probe.ok) lapse ??= probe.detail;
      return probe;
    }, { deadline, signal: round.signal });
    const state = await round.app.state(round.signal);
    if (!state.running) throw new AppEnded(state.description);
    if (!last.ok) throw new Failure(lapse ? last.detail : "it no longer answers");
    round.seen.lapse = lapse;
  },
};
