import { inBackground } from "../../core/concurrency.ts";
import { poll, until } from "../../core/poll.ts";
import { excerpt } from "../../core/text.ts";
import { readyMatcher, watchLog } from "../../runtime/probes/log.ts";
import type { Gate } from "./gate.ts";
import { probePort } from "./port.ts";

const BUILT_IN = /Warmup complete|services\.d.{0,200}done|Application started|Startup complete|listening on|is ready/;

/** The log shows the line that the user named. Its absence is left to the rules. */
export function explicitReadyGate(wanted: string): Gate {
  return {
    name: "ready",
    activity: `waiting for ${excerpt(wanted)} in its log`,
    async run(round) {
      const matches = await readyMatcher(wanted);
      const wait = round.wait;
      const seen = await poll(
        async (signal) => ({ ok: await watchLog(round.app, { matches, signal }), detail: "" }),
        wait,
      );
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
      const finished = new AbortController();
      let seen = false;
      let watching: Promise<unknown> | undefined;
      const wait = round.wait;
      const probe = await poll(async (signal) => {
        const tried = await probePort(round, { port, signal });
        if (tried.ok || seen) return { ...tried, ok: true };
        // The log is followed only once the port has been found closed, which spares a quick app a process.
        watching ??= inBackground(
          until({ ...wait, signal: AbortSignal.any([wait.signal, finished.signal]) }, async (signal) => {
            seen = await watchLog(round.app, { matches: (text) => BUILT_IN.test(text), signal });
          }),
        );
        return tried;
      }, wait).finally(() => finished.abort());
      await Promise.allSettled([watching]);
      if (seen) return;
      return probe.ok
        ? { verdict: "port", message: "the port opened before any start-up line" }
        : { verdict: "timeout" };
    },
  };
}
