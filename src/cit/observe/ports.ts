import { pollUncut } from "../../core/poll.ts";
import { documentedService } from "../../project/project.ts";
import { listListeners, portTrouble } from "../../runtime/probes/sockets.ts";
import { exposedPorts } from "../../runtime/spec.ts";
import type { Round } from "../round.ts";
import type { Observation } from "./observation.ts";

/** An app may open its other ports after its first. Where a port that stays shut can fail it, it gets longer. */
const OTHER_PORTS_MS = { usual: 3000, compared: 10_000 };

/** The app's sockets, once each exposed port listens or has had its time. */
export async function readPorts(round: Round): Promise<Pick<Observation, "listeners" | "exposed">> {
  const { subject: { image, project }, spec, plan, app, signal } = round;
  const ports = exposedPorts(image);
  const untried = ports.filter((port) => !round.addresses.has(Number(port)));
  const isListed = untried.length > 0 || (plan.stops && documentedService(project)?.ports !== undefined);
  const deadline = round.upAt + OTHER_PORTS_MS[spec.upgrade && !plan.isPublished ? "compared" : "usual"];
  const { listeners } = await pollUncut(async () => {
    const listeners = isListed ? await listListeners(app, signal) : undefined;
    return { ok: !listeners || !untried.some((port) => portTrouble(port, listeners)), detail: "", listeners };
  }, { deadline, signal });
  const known = ports.filter((port) => listeners || !untried.includes(port));
  const troubleWith = (port: string): string | undefined =>
    listeners && untried.includes(port) ? portTrouble(port, listeners) : undefined;
  return { listeners, exposed: new Map(known.map((port) => [port, troubleWith(port)])) };
}
