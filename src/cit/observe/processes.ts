import { until } from "../../core/poll.ts";
import type { Round } from "../round.ts";
import { listProcesses } from "../services/listing.ts";
import { activityOf } from "../services/processes.ts";
import type { Observation } from "./observation.ts";

/** Whether an app runs, or the container only waits. An open port shows that without a look. */
export async function readActivity(round: Round): Promise<Pick<Observation, "activity">> {
  const { spec, seen: { services }, app, startedAt: since } = round;
  if (spec.port || spec.udpPort) return { activity: { kind: "app" } };
  // A service that only waits is no flaw by itself, so that matters only in a comparison.
  if (services?.names.length && !spec.upgrade) return {};
  const { processes = [] } =
    await until(round.wait, (signal) => listProcesses(app, { since, signal, withProcesses: true })) ?? {};
  const command = processes.findLast(({ line }) => !/\bs6-/.test(line))?.line;
  return { activity: { kind: activityOf(processes), command } };
}
