import { inBackground } from "../../core/concurrency.ts";
import { poll, type Probe, until } from "../../core/poll.ts";
import { excerpt } from "../../core/text.ts";
import { type Matcher, readyMatcher, watchLog } from "../../runtime/probes/log.ts";
import type { Round } from "../round.ts";
import type { Gate } from "./gate.ts";
import { probePort } from "./port.ts";

const BUILT_IN = /Warmup complete|services\.d.{0,200}done|Application started|Startup complete|listening on|is ready/;

/**
 * Polls for as long as the round waits, and tells each probe when the log was seen to match. The log is followed only once
 * a probe has failed, which spares a quick app a process.
 */
export async function pollWithLog<P extends Probe>(
  { app, wait }: Round,
  matches: Matcher,
  probe: (signal: AbortSignal, log: { readonly seenAt?: number }) => Promise<P>,
): Promise<Probe & Partial<P> & { seenAt?: number }> {
  const finished = new AbortController();
  const log: { seenAt?: number } = {};
  const follow = (): Promise<void> =>
    until({ ...wait, signal: AbortSignal.any([wait.signal, finished.signal]) }, async (signal) => {
      if (await watchLog(app, { matches, signal })) log.seenAt = performance.now();
    });
  let following: Promise<void> | undefined;
  const last = await poll(async (signal) => {
    const tried = await probe(signal, log);
    if (!tried.ok) following ??= inBackground(follow());
    return tried;
  }, wait).finally(() => finished.abort());
  await Promise.allSettled([following]);
  return { ...last, ...log };
}

/** The log shows the line that the user named. Its absence is left to the rules. */
export function explicitReadyGate(wanted: string): Gate {
  return {
    name: "ready",
    activity: `waiting for ${excerpt(wanted)} in its log`,
    async run(round) {
      const matches = await readyMatcher(wanted);
      const { app, wait } = round;
      const seen = await poll(async (signal) => ({ ok: await watchLog(app, { matches, signal }), detail: "" }), wait);
      if (seen.ok) return;
      const message = `${excerpt(wanted)} did not appear in the log within ${round.spec.wait} s`;
      round.seen.missedReady = message;
      return { verdict: "timeout", message };
    },
  };
}

/** The log shows one of the usual start-up lines, or the port opens, whichever comes first. */
export function builtInReadyGate(port: number): Gate {
  return {
    name: "ready",
    activity: `waiting for port ${port}`,
    async run(round) {
      const { ok, seenAt } = await pollWithLog(round, (text) => BUILT_IN.test(text), async (signal, log) => {
        const tried = await probePort(round, { port, signal });
        return { ...tried, ok: tried.ok || log.seenAt !== undefined };
      });
      if (seenAt !== undefined) return;
      return ok ? { verdict: "port", message: "the port opened before any start-up line" } : { verdict: "timeout" };
    },
  };
}
