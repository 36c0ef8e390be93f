import { until } from "../../core/poll.ts";
import type { Round } from "../round.ts";
import { takeCensus } from "../services/census.ts";
import { activityOf } from "../services/processes.ts";
import type { Observation } from "./observation.ts";

/** Whether a container only waits. An open port or a service shows that it does not. */
export async function readIdleness(round: Round): Promise<Pick<Observation, "idleCommand">> {
  const { spec, seen: { services }, app, startedAt: since } = round;
  if (spec.port || services?.names.length || services?.unchecked.length) return {};
  const { processes = [] } = await until(round.wait, (signal) => takeCensus(app, { since, signal })) ?? {};
  return activityOf(processes) === "idle" ? { idleCommand: processes.at(-1)?.line } : {};
}
