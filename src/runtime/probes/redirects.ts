import { Failure } from "../../core/errors.ts";
import { storeCookies, withCookies } from "./cookies.ts";
import { type HttpAnswer, type HttpRequest, request } from "./http.ts";
import { type Address, authority } from "./tcp.ts";

const MOST_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];
const LOOPBACK = ["localhost", "127.0.0.1", "[::1]", "0.0.0.0"];

/** A request whose redirects are followed. */
export interface Journey extends Pick<HttpRequest, "path" | "https" | "readBody" | "timeoutMs" | "signal"> {
  /** The port that the app itself listens on, which differs from the address's behind a forwarder. */
  readonly ownPort: number;
  /** Statuses that end the visit although they are redirects. */
  readonly final?: readonly number[];
  mayFollow?(url: URL): boolean;
}

/** Whether a URL leads to the app itself. */
export function isWithinApp(url: URL, { address, ownPort }: { address: Address; ownPort: number }): boolean {
  const hosts = [new URL(`http://${authority(address)}`).hostname, ...LOOPBACK];
  const port = Number(url.port || (url.protocol === "https:" ? 443 : 80));
  return /^https?:$/.test(url.protocol) && hosts.includes(url.hostname) && [address.port, ownPort].includes(port);
}

/** Follows redirects that stay on the app's host and port, and returns the last answer. No other host is contacted. */
export async function followRedirects(address: Address, visit: Journey): Promise<HttpAnswer & { path: string }> {
  let { path, https } = visit;
  // Some apps redirect until the cookie that they set comes back.
  const cookies = new Map<string, string>();
  for (let hops = 0; hops <= MOST_REDIRECTS; hops++) {
    const answer = await request(address, { ...visit, path, https, headers: withCookies(cookies) });
    const { status, headers } = answer;
    const here = `${https ? "https" : "http"}://${authority(address)}${path}`;
    const next = REDIRECTS.includes(status) && !visit.final?.includes(status) && headers.location &&
      URL.parse(headers.location, here);
    if (!next || !isWithinApp(next, { address, ownPort: visit.ownPort }) || visit.mayFollow?.(next) === false) {
      return { ...answer, path };
    }
    storeCookies(cookies, headers["set-cookie"]);
    [path, https] = [next.pathname + next.search, next.protocol === "https:"];
  }
  throw new Failure(`more than ${MOST_REDIRECTS} redirects, the last to ${path}`);
}
