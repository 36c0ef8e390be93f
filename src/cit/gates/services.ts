import { Failure } from "../../core/errors.ts";
import { poll } from "../../core/poll.ts";
import { formatDuration } from "../../core/text.ts";
import { IGNORE_ADVICE, type Survey } from "../services/supervision.ts";
import type { Gate } from "./gate.ts";

// Enough for a service that has died once to come back and outlive its first life.
const LEAST_PATIENCE_MS = 45_000;
const LEAST_SUPERVISOR_PATIENCE_MS = 6000;

/** Every service that should be up is, and has stayed up. */
export const servicesGate: Gate = {
  name: "services",
  activity: "its services were checked",
  settles: ({ supervision }) => supervision !== undefined,
  async run(round) {
    const { supervision, spec } = round;
    if (!supervision) return { verdict: "skip", message: "the image has no services" };
    const started = performance.now();
    const deadline = Math.max(round.wait.deadline, started + LEAST_SUPERVISOR_PATIENCE_MS);
    let survey: Survey | undefined;
    await poll(async (signal) => {
      survey = await supervision.survey({ isPortOpen: spec.port !== undefined, signal });
      return { ok: survey.open.length === 0 || (survey.awaitsSupervisor && performance.now() > deadline), detail: "" };
    }, { deadline: Math.max(deadline, started + LEAST_PATIENCE_MS), signal: round.signal });
    if (!survey) throw new Failure("the supervisor gave no answer");
    if (survey.open.length > 0) {
      throw new Failure(`${survey.open.join("; ")}, after ${formatDuration(performance.now() - round.startedAt)}`, {
        details: [IGNORE_ADVICE],
      });
    }
    round.seen.services = survey;
    round.seen.forgiven = [...round.seen.forgiven ?? [], ...survey.lost.map((name) => `${name} has died`)];
    if (survey.names.length > 0) return { message: survey.names.toSorted().join(", ") };
    return { verdict: "skip", message: "no service was checked" };
  },
};
