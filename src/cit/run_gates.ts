import { Failure } from "../core/errors.ts";
import { until } from "../core/poll.ts";
import type { Gate } from "./gates/gate.ts";
import type { GateResult } from "./result.ts";
import { AppEnded, type Trial } from "./trial.ts";

const LOG_LINES = 1000;
const EVIDENCE_TIMEOUT_MS = 10_000;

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

/** Takes a trial through its gates. Those after a failure are skipped, but for the independent ones beside it. */
export async function runGates(
  trial: Trial,
  { gates, onGate, keepLog }: { gates: readonly Gate[]; onGate: (name: string) => void; keepLog: boolean },
): Promise<GateResult[]> {
  const results: GateResult[] = [];
  let runs = (_gate: Gate): boolean => true;
  for (const gate of gates) {
    if (!runs(gate)) {
      results.push({ name: gate.name, verdict: "skip", ms: 0 });
      continue;
    }
    onGate(gate.name);
    const started = performance.now();
    try {
      const outcome = await gate.run(trial) ?? {};
      results.push({ name: gate.name, verdict: "pass", ...outcome, ms: performance.now() - started });
    } catch (error) {
      const ms = performance.now() - started;
      const { ended, ...cause } = await explain(trial, { gate, error });
      results.push({ name: gate.name, verdict: "fail", ms, ...cause });
      runs = (next) => !ended && gate.independent === true && next.independent === true;
    }
  }

  const failed = results.some(({ verdict }) => verdict === "fail");
  if (failed) trial.evidence.processes = await ask(trial, (signal) => trial.app.processes(signal));
  if (failed || keepLog) trial.evidence.log ??= await ask(trial, (signal) => trial.app.lastLines(LOG_LINES, signal));
  return results;
}
