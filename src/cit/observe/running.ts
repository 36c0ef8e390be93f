// What an app shows while it runs: its pages, ports and processes.

import { pollUncut, until } from "../../core/poll.ts";
import { documentedService } from "../../project/project.ts";
import { listListeners, portTrouble } from "../../runtime/probes/sockets.ts";
import { exposedPorts, type Spec } from "../../runtime/spec.ts";
import type { Round } from "../round.ts";
import { listProcesses } from "../services/listing.ts";
import { activityOf } from "../services/processes.ts";
import type { Observation } from "./observation.ts";

const WEB_PORTS = [80, 3000, 8000, 8080];
const ROUTES_LOAD_MS = 3000;
/** An app may open its other ports after its first. Where a port that stays shut can fail it, it gets longer. */
const OTHER_PORTS_MS = { usual: 3000, compared: 10_000 };

/** Whether the app's port is known to be for HTTP. A request might upset any other server. */
function speaksHttp({ port, healthAt, https, seed = [], checks = [] }: Spec): boolean {
  return port !== undefined &&
    (healthAt?.port === port || !!https || WEB_PORTS.includes(port) || [...seed, ...checks].some(({ http }) => http));
}

/** What the app's pages name, and it does not serve. */
export async function readSite({ spec, addresses, startedAt, signal }: Round): Promise<Pick<Observation, "site">> {
  const { port = 0, https, screenshot = "/" } = spec;
  const address = addresses.get(port);
  if (!address || !speaksHttp(spec)) return {};
  const { crawlSite } = await import("../site/crawl.ts");
  const startingUntil = startedAt + ROUTES_LOAD_MS;
  return { site: await crawlSite({ address, ownPort: port, https, starts: ["/", screenshot], startingUntil, signal }) };
}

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
