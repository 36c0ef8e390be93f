import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { until } from "../core/poll.ts";
import { formatDuration } from "../core/text.ts";
import type { Gate } from "./gates/gate.ts";
import { servicesGate } from "./gates/services.ts";
import { type GateResult, theGate, titleOf } from "./result.ts";
import { ServiceFailure } from "./services/supervision.ts";
import { CertainFailure, StallWatch } from "../runtime/stall.ts";
import { AppEnded, type Trial } from "./trial.ts";

const LOG_LINES = 1000;
const EVIDENCE_TIMEOUT_MS = 10_000;
const MOST_TRIES = 4;
const LONGEST_STALL_MS = 600_000;

/** Asks the app something for the record. No answer must not hide the failure that is being recorded. */
async function ask<T>(trial: Trial, question: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
  if (!trial.isStarted) return undefined;
  const { signal } = trial.subject.engine.session;
  const answer = await until({ deadline: performance.now() + EVIDENCE_TIMEOUT_MS, signal }, question).catch(() =>
    undefined
  );
  signal.throwIfAborted();
  return answer;
}

async function explain(
  trial: Trial,
  { gate, error }: { gate: Gate; error: unknown },
): Promise<Partial<GateResult> & { ended: boolean }> {
  trial.subject.engine.session.signal.throwIfAborted();
  if (!(error instanceof Failure || error instanceof AppEnded)) throw error;
  // A probe may notice the app's death before the watch does. The death is the cause.
  const state = error instanceof AppEnded
    ? { running: false, description: error.message }
    : await ask(trial, (signal) => trial.app.state(signal));
  trial.evidence.state = state?.description;
  if (state?.running === false) return { ended: true, message: `${state.description} while ${gate.activity}` };
  const { location, message, details } = error as Failure;
  return { ended: false, message: location ? `${location.file}: ${message}` : message, details };
}

/** How to take a trial through its gates. */
export interface GateRun {
  readonly gates: readonly Gate[];
  onGate(name: string): void;
  readonly keepLog: boolean;
  readonly failOnWarning?: boolean;
}

/** A gate that has failed while podman did not answer is run again, and the app gets that time back. */
async function runFairly(trial: Trial, gate: Gate): ReturnType<Gate["run"]> {
  for (let excusedMs = 0, tries = 1;; tries++) {
    using stall = new StallWatch(trial.subject.engine);
    try {
      return await gate.run(trial);
    } catch (error) {
      const mayBeStall = error instanceof Failure && !(error instanceof CertainFailure) && tries < MOST_TRIES;
      const lostMs = mayBeStall ? await stall.lostMs() : 0;
      excusedMs += lostMs;
      if (lostMs === 0 || excusedMs > LONGEST_STALL_MS) throw error;
      if ((await ask(trial, (signal) => trial.app.state(signal)))?.running === false) throw error;
      log.info(
        `${trial.subject.label} gets ${theGate(gate)} again, because podman did not answer for ${
          formatDuration(lostMs)
        }`,
      );
      trial.excuse(lostMs);
      trial.warnings.length = 0;
    }
  }
}

/** An outcome with its warnings, or the failure that they amount to. */
export function withWarnings<T extends Partial<GateResult>>(
  outcome: T,
  { warnings, failOnWarning }: { warnings: readonly string[]; failOnWarning?: boolean },
): T {
  if (warnings.length === 0) return outcome;
  return failOnWarning
    ? { ...outcome, verdict: "fail", message: `${warnings.join("; ")} (--fail-on-warning)` }
    : { ...outcome, warnings };
}

/** Takes a trial through its gates. Those after a failure are skipped, but for the independent ones beside it. */
export async function runGates(
  trial: Trial,
  { gates, onGate, keepLog, failOnWarning }: GateRun,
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
      const outcome = await runFairly(trial, gate) ?? {};
      record(index, withWarnings(outcome, { warnings: trial.warnings.splice(0), failOnWarning }));
    } catch (error) {
      const ms = performance.now() - started;
      const { ended, ...cause } = await explain(trial, { gate, error });
      // A service that fails while another gate waits is the cause, and the other gate never got its answer.
      const isService = error instanceof ServiceFailure && !ended;
      record(isService ? gates.indexOf(servicesGate) : index, {
        verdict: "fail",
        ms,
        warnings: trial.warnings.splice(0),
        ...cause,
      });
      runs = (next) => !ended && !isService && gate.independent === true && next.independent === true;
    }
  }

  const failed = results.some(({ verdict }) => verdict === "fail");
  if (failed) trial.evidence.processes = await ask(trial, (signal) => trial.app.processes(signal));
  if (failed || keepLog) trial.evidence.log ??= await ask(trial, (signal) => trial.app.lastLines(LOG_LINES, signal));
  return results;
}

/** The first gate that has failed. */
export function firstFailure(gates: readonly GateResult[]): GateResult | undefined {
  return gates.find(({ verdict }) => verdict === "fail");
}
