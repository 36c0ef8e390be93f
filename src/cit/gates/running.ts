import { Failure } from "../../core/errors.ts";
import { poll, type Probe } from "../../core/poll.ts";
import { warnOfHealthchecks } from "../documented/healthcheck.ts";
import { exposedPorts } from "../../runtime/spec.ts";
import { AppEnded, type Trial } from "../trial.ts";
import { silentPorts } from "./exposed.ts";
import type { Gate } from "./gate.ts";
import { probeHealth } from "./health.ts";
import { probePort, probeUdpPort } from "./port.ts";
import { warnIfIdle } from "./services.ts";

// Some apps restart themselves once after their first start.
const RESTART_MS = 15_000;
// An app may open its other ports a moment after its first.
const OTHER_PORTS_MS = 3000;

/** Throws unless the app is running at this moment. */
export async function confirmRunning(trial: Trial): Promise<void> {
  const state = await trial.app.state(trial.signal);
  if (!state.running) throw new AppEnded(state.description);
}

async function probeAgain(trial: Trial, signal: AbortSignal): Promise<Probe> {
  const { port, udpPort, healthAt } = trial.spec;
  if (udpPort) {
    const { ok, detail, isUnknown } = await probeUdpPort(trial, udpPort);
    if (!ok && !isUnknown) return { ok, detail: `port ${udpPort}/udp is no longer open: ${detail}` };
  }
  if (port && port !== healthAt?.port) {
    const probe = await probePort(trial, { port, signal });
    if (!probe.ok) return { ok: false, detail: `port ${port} is no longer open: ${probe.detail}` };
  }
  const health = healthAt && await probeHealth(trial, signal);
  return health?.ok === false
    ? { ok: false, detail: `${trial.spec.health} is no longer healthy: ${health.detail}` }
    : { ok: true, detail: "" };
}

/** Warns of the exposed ports that no gate has tried, and that cannot be reached. */
async function checkExposed(trial: Trial): Promise<void> {
  const exposed = trial.spec.compose ? [] : exposedPorts(trial.subject.image);
  const isOpen = (port: string): boolean => trial.addresses.has(Number(port));
  const untried = exposed.filter((port) => !isOpen(port));
  const silent = await silentPorts(trial, { ports: untried, deadline: performance.now() + OTHER_PORTS_MS });
  trial.listening = exposed.filter((port) => isOpen(port) || silent?.has(port) === false);
  for (const [port, trouble] of silent ?? []) trial.warn(`exposes port ${port}, which ${trouble}`);
}

/** The app has stayed up for `cit.settle` seconds, and still runs and answers after the gates before this one. */
export const runningGate: Gate = {
  name: "running",
  activity: "it should have kept running",
  async run(trial) {
    await trial.settle();
    if (!trial.supervision) await warnIfIdle(trial);
    await checkExposed(trial);
    await warnOfHealthchecks(trial);
    let lapse: string | undefined;
    const deadline = Math.min(trial.wait.deadline, performance.now() + RESTART_MS);
    const last = await poll(async (signal) => {
      const probe = await probeAgain(trial, signal);
      if (!probe.ok) lapse ??= probe.detail;
      return probe;
    }, { deadline, signal: trial.signal });
    await confirmRunning(trial);
    if (!last.ok) throw new Failure(lapse ? last.detail : "it no longer answers");
    if (lapse) trial.warn(`${lapse}; it came back`);
  },
};
