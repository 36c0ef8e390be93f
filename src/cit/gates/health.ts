import { Failure } from "../../core/errors.ts";
import { poll, type Probe } from "../../core/poll.ts";
import type { HttpAnswer } from "../../runtime/probes/http.ts";
import { followRedirects } from "../../runtime/probes/redirects.ts";
import type { Round } from "../round.ts";
import { errorBody } from "../site/error_body.ts";
import { type Gate, openAddress } from "./gate.ts";

const ATTEMPT_TIMEOUT_MS = 15_000;
/** These pass, but usually mean that the path is wrong or that the app's files are missing. */
export const DOUBTFUL = [403, 404];
const ROUTES_LOAD_MS = 2000;

/** Asks the health path once. A login page's 401 shows life as well as 200 does. */
export async function probeHealth(round: Round, signal: AbortSignal): Promise<Probe & Partial<HttpAnswer>> {
  const { health, healthAt, status: accepted } = round.spec;
  const { port, https } = healthAt!;
  try {
    const { status, path, body } = await followRedirects(openAddress(round, port), {
      path: health,
      https,
      ownPort: port,
      final: accepted,
      timeoutMs: ATTEMPT_TIMEOUT_MS,
      signal,
    });
    const detail = `HTTP ${status}${path === health ? "" : ` from ${path}`}`;
    round.seen.health = { status, detail };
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
function awaitRoutes(round: Round): Promise<Probe> {
  return poll(async (signal) => {
    const { ok, detail, status = 0 } = await probeHealth(round, signal);
    return { ok: ok && !DOUBTFUL.includes(status), detail };
  }, { deadline: performance.now() + ROUTES_LOAD_MS, signal: round.signal });
}

/** The health path, or the page within the app that it redirects to, answers with an accepted status. */
export function healthGate(path: string): Gate {
  return {
    name: "health",
    activity: `waiting for ${path} to answer`,
    async run(round) {
      const { wait, status: accepted } = round.spec;
      const { ok, detail, status = 0, body } = await poll((signal) => probeHealth(round, signal), round.wait);
      if (!ok) {
        throw new Failure(`${path} was not healthy within ${wait} s; last probe: ${detail}`, {
          details: await errorBody({ status, body }),
        });
      }
      if (accepted || !DOUBTFUL.includes(status)) return { message: detail };
      const later = await awaitRoutes(round);
      return { message: later.ok ? later.detail : detail };
    },
  };
}
