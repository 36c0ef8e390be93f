// The gates of the published image, which ask only whether it starts.

import { asFailure, Failure } from "../../core/errors.ts";
import { poll, type Probe, until } from "../../core/poll.ts";
import { portName } from "../../project/ports.ts";
import { readyMatcher, watchLog } from "../../runtime/probes/log.ts";
import { isLoopback, listListeners } from "../../runtime/probes/sockets.ts";
import { portsOf, type Spec } from "../../runtime/spec.ts";
import { theGate } from "../result.ts";
import type { Round } from "../round.ts";
import type { Gate } from "./gate.ts";
import { probeHealth } from "./health.ts";
import { probePort, probeUdpPort } from "./port.ts";

const SPARE_MS = 3000;
/** A step that fails here may be meant for the new version, and must not cost all of `cit.wait`. */
const STEP_WAIT_S = 20;
const NO_PORT: Partial<Spec> = { port: undefined, udpPort: undefined, healthAt: undefined };

/** Whether the app answers as the spec says, or else with the other scheme. */
async function answers(round: Round, signal: AbortSignal): Promise<boolean> {
  const { spec, spec: { udpPort, healthAt } } = round;
  if (udpPort && !await probeUdpPort(round, udpPort).then(({ ok, isUnknown }) => ok || isUnknown)) return false;
  for (const port of portsOf(spec)) if (!(await probePort(round, { port, signal })).ok) return false;
  if (!healthAt) return true;
  for (const https of [healthAt.https, !healthAt.https]) {
    const scheme = https === healthAt.https ? {} : { https, healthAt: { ...healthAt, https } };
    round.spec = { ...spec, status: undefined, ...scheme };
    if ((await probeHealth(round, signal)).ok) return true;
  }
  round.spec = spec;
  return false;
}

/** Moves the round's probes to the port at which the app listens. False if it listens nowhere. */
async function followPort(round: Round, signal: AbortSignal): Promise<boolean> {
  const { spec } = round;
  const listeners = (await listListeners(round.app, signal) ?? []).filter((listener) => !isLoopback(listener));
  const isOwn = listeners.some((listener) => portName(listener) === String(spec.port));
  for (const { port } of isOwn ? [] : listeners.filter(({ protocol }) => protocol === "tcp")) {
    round.spec = { ...spec, port, udpPort: undefined, healthAt: spec.healthAt && { ...spec.healthAt, port } };
    if (await answers(round, signal)) return true;
  }
  // It runs, and writes its data, although nothing here can talk to it.
  round.spec = listeners.length > 0 ? { ...spec, ...NO_PORT, port: isOwn ? spec.port : undefined } : spec;
  return listeners.length > 0;
}

/** Waits for the app on the spec's ports, or on any once it `isLate`. */
async function awaitPort(round: Round, isLate: () => boolean): Promise<void> {
  let isAnswered = false;
  const { ok } = await poll(async (signal): Promise<Probe> => {
    isAnswered = await answers(round, signal);
    return { ok: isAnswered || (isLate() && await followPort(round, signal)), detail: "" };
  }, round.wait);
  if (!ok && !await followPort(round, round.signal)) {
    throw new Failure(`it listened on no port within ${round.spec.wait} s`);
  }
  if (!isAnswered) round.seen.forgiven = ["it does not answer as the config says"];
}

/** Waits for a line in the log, until the app `isLate`. */
async function awaitLine(round: Round, { line, isLate }: { line: string; isLate(): boolean }): Promise<void> {
  const matches = await readyMatcher(line);
  await poll(async (signal): Promise<Probe> => {
    const limit = { deadline: performance.now() + SPARE_MS, signal };
    return { ok: await until(limit, (signal) => watchLog(round.app, { matches, signal })) || isLate(), detail: "" };
  }, round.wait);
}

/** Tells how long the new image took to come up, in milliseconds, once that is known. */
export type UpTime = () => number | undefined;

/** The published image comes up. After twice the new one's time, any port will do, and so will a missing `ready` line. */
export function publishedUpGate(newUpMs: UpTime): Gate {
  return {
    name: "port",
    activity: "starting",
    async run(round) {
      const { port, udpPort, ready } = round.spec;
      const isLate = (): boolean => performance.now() - round.startedAt > 2 * (newUpMs() ?? Infinity) + SPARE_MS;
      if (port || udpPort) await awaitPort(round, isLate);
      if (ready && round.plan.isBrief) await awaitLine(round, { line: ready, isLate });
    },
  };
}

function forgiving(gate: Gate, onFailure: (round: Round, failure: Failure) => void): Gate {
  return {
    ...gate,
    async run(round) {
      const { spec } = round;
      if (round.seen.seedFailure) return { verdict: "skip" };
      round.spec = { ...spec, wait: Math.min(spec.wait, STEP_WAIT_S) };
      return await gate.run(round).catch((error: unknown) => {
        onFailure(round, asFailure(error));
        return { verdict: "skip" as const };
      }).finally(() => round.spec = spec);
    },
  };
}

/** A step of the seed, which may need what only the new version has. */
export function forgivingSeed(gate: Gate): Gate {
  return forgiving(gate, (round, { message }) => round.seen.seedFailure = `${theGate(gate)} failed: ${message}`);
}

/** A check, which runs only for what it makes the app log. */
export function forgivingCheck(gate: Gate): Gate {
  return forgiving(gate, () => {});
}
