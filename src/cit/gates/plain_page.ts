import { asFailure } from "../../core/errors.ts";
import { poll, type Probe } from "../../core/poll.ts";
import { followRedirects } from "../../runtime/probes/redirects.ts";
import type { Round } from "../round.ts";
import { stackTraceIn } from "../site/stack_trace.ts";
import { type Gate, openAddress } from "./gate.ts";

const LONGEST_LOOK_MS = 15_000;

async function probePage(round: Round, signal: AbortSignal): Promise<Probe & { text?: string }> {
  const { screenshot: path = "/", https, port = 0 } = round.spec;
  const { readHtml } = await import("../site/html.ts");
  try {
    const cookies = round.seeded.cookies.clone();
    const visit = { path, https, cookies, ownPort: port, readBody: true, timeoutMs: LONGEST_LOOK_MS, signal };
    const { status, headers, body } = await followRedirects(openAddress(round), visit);
    if (status >= 500) return { ok: false, detail: `answers HTTP ${status}` };
    const { text, hasMedia } = readHtml(body);
    // A login elsewhere, or one that the browser asks for, needs no page.
    const ok = hasMedia || text.trim() !== "" || !!headers.location || status === 401;
    return { ok, detail: "has no text, picture or script", text };
  } catch (error) {
    return { ok: false, detail: `does not load: ${asFailure(error).message}` };
  }
}

/** Stands in for the screenshot gate where there is no browser. It notes what the page's HTML shows, for the rules. */
export const plainPageGate: Gate = {
  name: "screenshot",
  activity: "its page was read",
  async run(round) {
    const deadline = Math.min(round.wait.deadline, performance.now() + LONGEST_LOOK_MS);
    const { ok, detail, text } = await poll((signal) => probePage(round, signal), { deadline, signal: round.signal });
    round.seen.emptyPage = ok ? undefined : detail;
    round.seen.stackTrace = stackTraceIn(text ?? "");
    return { verdict: "skip" };
  },
};
