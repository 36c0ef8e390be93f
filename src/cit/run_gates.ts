import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { until } from "../core/poll.ts";
import { formatDuration } from "../core/text.ts";
import type { Gate } from "./gates/gate.ts";
import { servicesGate } from "./gates/services.ts";
import { type GateResult, theGate, titleOf } from "./result.ts";
import { ServiceFailure } from "./services/supervision.ts";
import { CertainFailure, StallWatch } from "../runtime/stall.ts";
import { AppEnded, type Round } from "./round.ts";

const LOG_LINES = 1000;
const EVIDENCE_TIMEOUT_MS = 10_000;
const MOST_TRIES = 4;
const LONGEST_STALL_MS = 600_000;

/** Asks the app something for the record. No answer must not hide the failure that is being recorded. */
async function ask<T>(round: Round, question: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
  if (!round.isStarted) return undefined;
  const { signal } = round.setting;
  const answer = await until({ deadline: performance.now() + EVIDENCE_TIMEOUT_MS, signal }, question).catch(() =>
    undefined
  );
  signal.throwIfAborted();
  return answer;
}

async function explain(
  round: Round,
  { gate, error }: { gate: Gate; error: unknown },
): Promise<Partial<GateResult> & { ended: boolean }> {
  round.setting.signal.throwIfAborted();
  if (!(error instanceof Failure || error instanceof AppEnded)) throw error;
  // A probe may notice the app's death before the watch does. The death is the cause.
  const state = error instanceof AppEnded
    ? { running: false, description: error.message }
    : await ask(round, (signal) => round.app.state(signal));
  round.evidence.state = state?.description;
  if (state?.running === false) {
    round.seen.end = state.description;
    return { ended: true, message: `${state.description} while ${gate.activity}` };
  }
  const { location, message, details } = error as Failure;
  return { ended: false, message: location ? `${location.file}: ${message}` : message, details };
}

/** How to take a round through its gates. */
export interface GateRun {
  readonly gates: readonly Gate[];
  onGate(name: string): void;
  readonly keepLog: boolean;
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
      log.info(
        `${round.subject.label} gets ${theGate(gate)} again, because podman did not answer for ${
          formatDuration(lostMs)
        }`,
      );
      round.excuse(lostMs);
    }
  }
}

/** Takes a round through its gates. Those after a failure are skipped, but for the independent ones beside it. */
export async function runGates(
  round: Round,
  { gates, onGate, keepLog }: GateRun,
): Promise<GateResult[]> {
  const results = gates.map(({ name, what }): GateResult => ({ name, what, verdict: "skip", ms: 0 }));
  let runs = (_gate: Gate): boolean => true;
  for (const [index, gate] of gates.entries()) {
    if (!runs(gate)) continue;
    onGate(titleOf(gate));
    const started = performance.now();
    const record = (at: number, result: Partial<GateResult>): void => {
      results[at] = { ...results[at]!, verdict: "pass", ms: performance.now() - started, ...result };
    };
    try {
      if (gate.settles?.(round)) await round.settle();
      record(index, await runFairly(round, gate) ?? {});
    } catch (error) {
      const ms = performance.now() - started;
      const { ended, ...cause } = await explain(round, { gate, error });
      // A service that fails while another gate waits is the cause, and the other gate never got its answer.
      const isService = error instanceof ServiceFailure && !ended;
      record(isService ? gates.indexOf(servicesGate) : index, { verdict: "fail", ms, ...cause });
      runs = (next) => !ended && !isService && gate.independent === true && next.independent === true;
    }
  }

  const failed = results.some(({ verdict }) => verdict === "fail");
  if (failed) round.evidence.processes = await ask(round, (signal) => round.app.processes(signal));
  if (keepLog) round.evidence.log ??= round.seen.log?.slice(-LOG_LINES);
  if (failed || keepLog) round.evidence.log ??= await ask(round, (signal) => round.app.lastLines(LOG_LINES, signal));
  return results;
}
