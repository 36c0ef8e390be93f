import type { Spec } from "../../runtime/spec.ts";
import type { Round } from "../round.ts";
import type { Observation } from "./observation.ts";

const WEB_PORTS = [80, 3000, 8000, 8080];
const ROUTES_LOAD_MS = 3000;

/** Whether the app's port is known to be for HTTP. A request might upset any other server. */
export function speaksHttp({ port, healthAt, https, seed = [], checks = [] }: Spec): boolean {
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
