import { Failure } from "../../core/errors.ts";
import { poll, type Probe } from "../../core/poll.ts";
import { request } from "../probes/http.ts";
import { type Gate, openAddress } from "./gate.ts";

const ATTEMPT_TIMEOUT_MS = 15_000;

/** The app answers HTTP with a status below 500. A login page's 401 or a redirect shows life as well as 200 does. */
export function healthGate(path: string): Gate {
  return {
    name: "health",
    activity: `waiting for ${path} to answer`,
    async run(trial) {
      const { https, wait } = trial.spec;
      const probe = await poll(async (signal): Promise<Probe> => {
        try {
          const { status } = await request(openAddress(trial), { path, https, signal, timeoutMs: ATTEMPT_TIMEOUT_MS });
          return { ok: status < 500, detail: `HTTP ${status}` };
        } catch (error) {
          if (!(error instanceof Failure)) throw error;
          return { ok: false, detail: error.message };
        }
      }, trial.wait);
      if (!probe.ok) throw new Failure(`${path} was not healthy within ${wait} s; last probe: ${probe.detail}`);
      return { message: probe.detail };
    },
  };
}
