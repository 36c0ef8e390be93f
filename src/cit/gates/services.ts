import { Failure } from "../../core/errors.ts";
import { poll, until } from "../../core/poll.ts";
import { formatDuration } from "../../core/text.ts";
import { takeCensus } from "../services/census.ts";
import { activityOf } from "../services/processes.ts";
import { IGNORE_ADVICE, type Survey } from "../services/supervision.ts";
import type { Trial } from "../trial.ts";
import type { Gate } from "./gate.ts";

// Enough for a service that has died once to come back and outlive its first life.
const LEAST_PATIENCE_MS = 45_000;
const LEAST_SUPERVISOR_PATIENCE_MS = 6000;

/** Warns if an app's image only waits, as one does that has lost its command or its services. */
export async function warnIfIdle(trial: Trial): Promise<void> {
  const { spec: { port, compose }, subject: { project: { type, metadata } } } = trial;
  if (port || compose || type !== "app" || metadata.class === "base" || metadata.class === "cli") return;
  const census = await until(trial.wait, (signal) => takeCensus(trial.app, { since: trial.startedAt, signal }));
  if (census && activityOf(census.processes) === "idle") {
    trial.warn(`has no services, and only runs ${census.processes.at(-1)?.line}; give it a CMD, or set type to base`);
  }
}

/** Every service that should be up is, and has stayed up. */
export const servicesGate: Gate = {
  name: "services",
  activity: "its services were checked",
  async run(trial) {
    const { supervision, spec } = trial;
    if (!supervision) return { verdict: "skip", message: "the image has no services" };
    await trial.settle();
    const started = performance.now();
    const deadline = Math.max(trial.wait.deadline, started + LEAST_SUPERVISOR_PATIENCE_MS);
    let survey: Survey | undefined;
    await poll(async (signal) => {
      survey = await supervision.survey({ isPortOpen: spec.port !== undefined, signal });
      return { ok: survey.open.length === 0 || (survey.awaitsSupervisor && performance.now() > deadline), detail: "" };
    }, { deadline: Math.max(deadline, started + LEAST_PATIENCE_MS), signal: trial.signal });
    if (!survey) throw new Failure("the supervisor gave no answer");
    if (survey.open.length > 0) {
      throw new Failure(`${survey.open.join("; ")}, after ${formatDuration(performance.now() - trial.startedAt)}`, {
        details: [IGNORE_ADVICE],
      });
    }
    survey.warnings.forEach((warning) => trial.warn(warning));
    if (survey.names.length > 0) return { message: survey.names.toSorted().join(", ") };
    if (survey.warnings.length === 0) await warnIfIdle(trial);
    return { verdict: "skip", message: "no service was checked" };
  },
};
