import { Failure } from "../../core/errors.ts";
import { poll, type Probe } from "../../core/poll.ts";
import { errorBody, type HttpAnswer } from "../../runtime/probes/http.ts";
import { followRedirects } from "../../runtime/probes/redirects.ts";
import type { Trial } from "../trial.ts";
import { type Gate, openAddress } from "./gate.ts";

const ATTEMPT_TIMEOUT_MS = 15_000;
// These pass, but usually mean that the path is wrong or that the app's files are missing.
const DOUBTFUL = [403, 404];
const ROUTES_LOAD_MS = 2000;

/** Asks the health path once. A login page's 401 shows life as well as 200 does. */
export async function probeHealth(trial: Trial, signal: AbortSignal): Promise<Probe & Partial<HttpAnswer>> {
  const { health, healthAt, status: accepted } = trial.spec;
  const { port, https } = healthAt!;
  try {
    const { status, path, body } = await followRedirects(openAddress(trial, port), {
      path: health,
      https,
      ownPort: port,
      final: accepted,
      timeoutMs: ATTEMPT_TIMEOUT_MS,
      signal,
    });
    const detail = `HTTP ${status}${path === health ? "" : ` from ${path}`}`;
    if (accepted && !accepted.includes(status)) {
      return { ok: false, detail: `${detail}, which cit.status does not list`, status, body };
    }
    return { ok: accepted !== undefined || status < 500, detail, status, body };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return { ok: false, detail: error.message };
  }
}

/** Some servers open their port first, and answer 404 until they have loaded their routes. */
function awaitRoutes(trial: Trial): Promise<Probe> {
  return poll(async (signal) => {
    const { ok, detail, status = 0 } = await probeHealth(trial, signal);
    return { ok: ok && !DOUBTFUL.includes(status), detail };
  }, { deadline: performance.now() + ROUTES_LOAD_MS, signal: trial.signal });
}

/** The health path, or the page within the app that it redirects to, answers with an accepted status. */
export function healthGate(path: string): Gate {
  return {
    name: "health",
    activity: `waiting for ${path} to answer`,
    async run(trial) {
      const { wait, status: accepted } = trial.spec;
      const { ok, detail, status = 0, body } = await poll((signal) => probeHealth(trial, signal), trial.wait);
      if (!ok) {
        throw new Failure(`${path} was not healthy within ${wait} s; last probe: ${detail}`, {
          details: errorBody({ status, body }),
        });
      }
      if (!accepted && DOUBTFUL.includes(status)) {
        const later = await awaitRoutes(trial);
        if (later.ok) return { message: later.detail };
        trial.warn(`${path} answers ${detail}; set cit.health to a path that exists, or list ${status} in cit.status`);
      }
      return { message: detail };
    },
  };
}
