import { Failure } from "../../core/errors.ts";
import { poll } from "../../core/poll.ts";
import { formatDuration } from "../../core/text.ts";
import { IGNORE_ADVICE, type ServiceReport } from "../services/supervision.ts";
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
    let report: ServiceReport | undefined;
    await poll(async (signal) => {
      report = await supervision.report({ isPortOpen: spec.port !== undefined, signal });
      return { ok: report.open.length === 0 || (report.awaitsSupervisor && performance.now() > deadline), detail: "" };
    }, { deadline: Math.max(deadline, started + LEAST_PATIENCE_MS), signal: round.signal });
    if (!report) throw new Failure("the supervisor gave no answer");
    if (report.open.length > 0) {
      throw new Failure(`${report.open.join("; ")}, after ${formatDuration(performance.now() - round.startedAt)}`, {
        details: [IGNORE_ADVICE],
      });
    }
    round.seen.services = report;
    round.seen.forgiven = [...round.seen.forgiven ?? [], ...report.lost.map((name) => `${name} has died`)];
    if (report.names.length > 0) return { message: report.names.toSorted().join(", ") };
    return { verdict: "skip", message: "no service was checked" };
  },
};
