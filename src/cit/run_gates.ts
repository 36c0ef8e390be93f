import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { until } from "../core/poll.ts";
import { formatDuration } from "../core/text.ts";
import { CertainFailure, StallWatch } from "../runtime/stall.ts";
import type { Gate } from "./gates/gate.ts";
import { servicesGate } from "./gates/services.ts";
import { type GateResult, theGate, titleOf } from "./result.ts";
import { AppEnded, type Round } from "./round.ts";
import { isMain } from "./rounds.ts";
import { ServiceFailure } from "./services/supervision.ts";

const LOG_LINES = 1000;
const EVIDENCE_TIMEOUT_MS = 10_000;
const MOST_TRIES = 4;
const LONGEST_STALL_MS = 600_000;

/** Asks the app something for the record. No answer must not hide the failure that is being recorded. */
async function ask<T>(round: Round, question: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
  if (!round.isStarted) return undefined;
  const { signal } = round.setting;
  const wait = { deadline: performance.now() + EVIDENCE_TIMEOUT_MS, signal };
  const answer = await until(wait, question).catch(() => undefined);
  signal.throwIfAborted();
  return answer;
}

/** Why a gate has failed. If that is the app's end, it notes it. */
async function explain(round: Round, gate: Gate, error: unknown): Promise<Pick<GateResult, "message" | "details">> {
  round.setting.signal.throwIfAborted();
  if (!(error instanceof Failure || error instanceof AppEnded)) throw error;
  // A probe may notice the app's death before the watch does. The death is the cause.
  const state = error instanceof AppEnded
    ? { running: false, description: error.message }
    : await ask(round, (signal) => round.app.state(signal));
  round.evidence.state = state?.description;
  if (state?.running === false) {
    round.seen.end = state.description;
    return { message: `${state.description} while ${gate.activity}` };
  }
  const { location, message, details } = error as Failure;
  return { message: location ? `${location.file}: ${message}` : message, details };
}

/** A gate that has failed while podman did not answer is run again, and the app gets that time back. */
async function runFairly(round: Round, gate: Gate): ReturnType<Gate["run"]> {
  for (let excusedMs = 0, tries = 1;; tries++) {
    using stall = new StallWatch(round.subject.engine);
    try {
      return await gate.run(round);
    } catch (error) {
      const mayBeStall = error instanceof Failure && !(error instanceof CertainFailure) && tries < MOST_TRIES;
      const lostMs = mayBeStall ? await stall.lostMs() : 0;
      excusedMs += lostMs;
      if (lostMs === 0 || excusedMs > LONGEST_STALL_MS) throw error;
      if ((await ask(round, (signal) => round.app.state(signal)))?.running === false) throw error;
      const lost = formatDuration(lostMs);
      log.info(`${round.subject.label} gets ${theGate(gate)} again, because podman did not answer for ${lost}`);
      round.excuse(lostMs);
    }
  }
}

/** Notes what a report shows of a round. */
async function gatherEvidence(round: Round, hasFailed: boolean): Promise<void> {
  const { plan, spec, seen, evidence } = round;
  const isShown = !plan.isPublished && plan.name !== "limits";
  // The rest of a stack runs on after one of its services has ended.
  if (hasFailed && isShown && (!seen.end || spec.compose)) {
    evidence.processes = await ask(round, (signal) => round.app.processes(signal));
  }
  const keepsLog = round.setting.keepLog && isMain(plan);
  if (keepsLog) evidence.log ??= seen.log?.slice(-LOG_LINES);
  if (hasFailed || keepsLog) evidence.log ??= await ask(round, (signal) => round.app.lastLines(LOG_LINES, signal));
}

/** Takes a round through its gates. Those after a failure are skipped, but for the independent ones beside it. */
export async function runGates(round: Round, gates: readonly Gate[]): Promise<GateResult[]> {
  const results = gates.map(({ name, what }): GateResult => ({ name, what, verdict: "skip", ms: 0 }));
  let hasFailed = false;
  for (const [index, gate] of gates.entries()) {
    if (hasFailed && !gate.independent) continue;
    if (isMain(round.plan)) round.setting.row.show(titleOf(gate));
    const started = performance.now();
    try {
      if (gate.settles?.(round)) await round.settle();
      const said = await runFairly(round, gate) ?? {};
      results[index] = { ...results[index]!, verdict: "pass", ms: performance.now() - started, ...said };
    } catch (error) {
      hasFailed = true;
      const ms = performance.now() - started;
      const cause = await explain(round, gate, error);
      // A service that fails while another gate waits is the cause, and the other gate never got its answer.
      const isService = error instanceof ServiceFailure && !round.seen.end;
      const at = isService ? gates.indexOf(servicesGate) : index;
      results[at] = { ...results[at]!, verdict: "fail", ms, ...cause };
      if (round.seen.end || isService || !gate.independent) break;
    }
  }
  await gatherEvidence(round, hasFailed);
  return results;
}
