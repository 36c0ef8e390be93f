import { until } from "../../core/poll.ts";
import { portName, type Protocol } from "../../project/ports.ts";
import type { App } from "../backend.ts";

const LISTING_TIMEOUT_MS = 10_000;
// FreeBSD has the first or the second, and Linux the last.
const LIST = "sockstat -46l -P tcp,udp 2>/dev/null || netstat -an 2>/dev/null | grep -A 999 'Local Address' || " +
  "cat /proc/net/tcp* /proc/net/udp*";

/** A TCP socket that listens, or a UDP socket that is bound and takes datagrams from anyone. */
export interface Listener {
  readonly protocol: Protocol;
  readonly address: string;
  readonly port: number;
}

/** Whether only the container itself can reach a socket. */
export function isLoopback({ address }: Pick<Listener, "address">): boolean {
  return /^(127\.|\[?::1\]?$|::ffff:127\.)/.test(address);
}

function procAddress(hex: string): string {
  if (hex.length === 8) return hex.match(/../g)!.reverse().map((byte) => parseInt(byte, 16)).join(".");
  return /^0+$/.test(hex) ? "::" : /^0+01000000$/.test(hex) ? "::1" : /FFFF0000......7F$/.test(hex) ? "127.0.0.1" : hex;
}

/** Reads the listening sockets out of what sockstat, netstat or /proc/net/tcp prints. */
export function parseListeners(text: string): Listener[] {
  return text.split("\n").flatMap((line): Listener[] => {
    const [, hex, hexPort, state] = /^ *\d+: ([\dA-F]+):([\dA-F]{4}) \w+:\w{4} (0A|07) /.exec(line) ?? [];
    if (hex) {
      return [{ protocol: state === "07" ? "udp" : "tcp", address: procAddress(hex), port: parseInt(hexPort!, 16) }];
    }
    const [, protocol, address, port] = /\b(tcp|udp)\d* +(?:\d+ +\d+ +)?(\S+)[:.](\d+) +\S*[:.]\*/.exec(line) ?? [];
    return address ? [{ protocol: protocol as Protocol, address, port: Number(port) }] : [];
  });
}

/** The sockets that listen in a container; undefined when it has no way to tell. */
export async function listListeners(app: Pick<App, "exec">, signal: AbortSignal): Promise<Listener[] | undefined> {
  const wait = { deadline: performance.now() + LISTING_TIMEOUT_MS, signal };
  const listing = await until(wait, (limit) => app.exec(["/bin/sh", "-c", LIST], { signal: limit, asRoot: true }));
  return listing?.code === 0 ? parseListeners(listing.output) : undefined;
}

/** Why a port, named as in `69/udp`, cannot be reached from outside its container, in words that follow its name. */
export function portTrouble(port: string, listeners: readonly Listener[]): string | undefined {
  const own = listeners.filter((listener) => portName(listener) === port);
  if (own.some((listener) => !isLoopback(listener))) return undefined;
  return own.length > 0 ? `listens only on loopback (${own[0]!.address})` : "does not listen";
}

/** Whether a container listens on a TCP port where a forwarder can reach it; undefined when it has no way to tell. */
export async function listensOn(
  app: Pick<App, "exec">,
  { port, loopbackCounts, signal }: { port: number; loopbackCounts: boolean; signal: AbortSignal },
): Promise<boolean | undefined> {
  return (await listListeners(app, signal))
    ?.some((listener) => portName(listener) === String(port) && (loopbackCounts || !isLoopback(listener)));
}
