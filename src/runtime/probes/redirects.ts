import { Failure } from "../../core/errors.ts";
import { Cookies } from "./cookies.ts";
import { type HttpAnswer, type HttpRequest, request } from "./http.ts";
import { type Address, authority } from "./tcp.ts";

const MOST_REDIRECTS = 20;
const LOOPBACK = ["localhost", "127.0.0.1", "[::1]", "0.0.0.0"];

/** The statuses that lead on to another address. */
export const REDIRECTS: readonly number[] = [301, 302, 303, 307, 308];

/** A request whose redirects are followed. */
export interface Journey extends HttpRequest {
  /** The port that the app itself listens on, which differs from the address's behind a forwarder. */
  readonly ownPort: number;
  /** Statuses that end the visit although they are redirects. */
  readonly final?: readonly number[];
  /** The session that it belongs to, which gets the cookies that it is given. */
  readonly cookies?: Cookies;
  /** A step also follows a redirect that has lost the port. */
  readonly isStep?: boolean;
  mayFollow?(url: URL): boolean;
}

/** The answer at which a journey has ended. */
export interface LastAnswer extends HttpAnswer {
  readonly path: string;
  /** The answers that have led to it. */
  readonly redirects: readonly HttpAnswer[];
  /** Where it redirects to, if that is outside the app. */
  readonly elsewhere?: URL;
}

/** Whether a URL leads to the app itself. */
export function isWithinApp(url: URL, { address, ownPort }: { address: Address; ownPort: number }): boolean {
  const hosts = [new URL(`http://${authority(address)}`).hostname, ...LOOPBACK];
  const port = Number(url.port || (url.protocol === "https:" ? 443 : 80));
  return /^https?:$/.test(url.protocol) && hosts.includes(url.hostname) && [address.port, ownPort].includes(port);
}

/** The request that a browser would send after a redirect. */
function redirected(sent: Journey, { status, to }: { status: number; to: URL }): Journey {
  const { method, headers = {} } = sent;
  const becomesGet = status === 303 ? method !== "HEAD" : status < 303 && method === "POST";
  const bodiless = Object.entries(headers).filter(([name]) => !/^(content-|transfer-encoding)/.test(name));
  return {
    ...sent,
    ...becomesGet && { method: "GET", body: undefined, headers: Object.fromEntries(bodiless) },
    path: to.pathname + to.search,
    https: to.protocol === "https:",
  };
}

/**
 * Follows redirects that stay on the app's host and port, and returns the last answer. No other host is contacted.
 * With `first`, the journey's own request has been answered already.
 */
export async function followRedirects(address: Address, journey: Journey, first?: HttpAnswer): Promise<LastAnswer> {
  // Some apps redirect until the cookie that they set comes back.
  const { cookies = new Cookies(), ownPort, final, isStep, mayFollow } = journey;
  const named = Object.entries(journey.headers ?? {}).map(([name, value]) => [name.toLowerCase(), value]);
  let hop: Journey = { ...journey, headers: Object.fromEntries(named) };
  const redirects: HttpAnswer[] = [];
  while (redirects.length <= MOST_REDIRECTS) {
    const { path, https, headers: own } = hop;
    const known = redirects.length === 0 ? first : undefined;
    const answer = known ?? await request(address, { ...hop, headers: { ...cookies.headersFor(path), ...own } });
    const { status, headers } = answer;
    const here = URL.parse(`${https ? "https" : "http"}://${own?.host ?? authority(address)}${path}`) ?? undefined;
    const to = REDIRECTS.includes(status) && !final?.includes(status) && headers.location &&
      URL.parse(headers.location, here);
    if (to || journey.cookies) await cookies.store(path, headers["set-cookie"]);
    const last = { ...answer, path, redirects };
    if (!to || mayFollow?.(to) === false) return last;
    const mayLackPort = isStep && to.protocol === here?.protocol && to.pathname !== here.pathname;
    const ports = [ownPort, ...mayLackPort ? [https ? 443 : 80] : []];
    if (to.origin !== here?.origin && !ports.some((ownPort) => isWithinApp(to, { address, ownPort }))) {
      return { ...last, elsewhere: to };
    }
    redirects.push(answer);
    hop = redirected(hop, { status, to });
  }
  throw new Failure(`more than ${MOST_REDIRECTS} redirects, the last to ${hop.path}`);
}
