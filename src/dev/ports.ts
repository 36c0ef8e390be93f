import { createSocket } from "node:dgram";
import { once } from "node:events";
import { Failure, messageOf } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { parsePort, portName } from "../project/ports.ts";
import { isLoopback } from "../runtime/probes/sockets.ts";
import { authority, baseUrlOf, isTaken } from "../runtime/probes/tcp.ts";
import { portsOf, type Spec, type Subject } from "../runtime/spec.ts";
import type { PublishedPort } from "../tools/podman/container_state.ts";

/** The addresses that stand for all of a machine's, each with its loopback. */
const WILDCARDS: Readonly<Record<string, string>> = { "0.0.0.0": "127.0.0.1", "::": "::1" };

type AppPort = Omit<PublishedPort, "hostPort">;

/** Ports that follow each other both in the app and on this machine. */
interface PortRange extends PublishedPort {
  count: number;
}

/** The ports that an image has, with the app's own first. */
export function portsToPublish({ image }: Pick<Subject, "image">, spec: Spec): AppPort[] {
  const own = [...portsOf(spec).map(String), ...spec.udpPort ? [`${spec.udpPort}/udp`] : []];
  const ports = [...own, ...Object.keys(image?.settings.ExposedPorts ?? {})].flatMap((text) => {
    const { target = "", protocol } = parsePort(text) ?? {};
    if (protocol !== "tcp" && protocol !== "udp") return [];
    const [first = 0, last = first] = target.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => ({ port: first + index, protocol }));
  });
  return [...new Map(ports.map((port) => [portName(port), port])).values()];
}

/** The port that was bound, which is any free one for 0. */
async function tryPort({ port, protocol }: AppPort, address: string): Promise<number> {
  if (protocol === "tcp") {
    using listener = Deno.listen({ hostname: address, port });
    return listener.addr.port;
  }
  const socket = createSocket(address.includes(":") ? "udp6" : "udp4");
  try {
    await once(socket.bind(port, address), "listening");
    return socket.address().port;
  } finally {
    socket.close();
  }
}

async function isFree(wanted: AppPort, address: string, signal: AbortSignal): Promise<boolean> {
  if (!await tryPort(wanted, address).catch(() => false)) return false;
  if (wanted.protocol === "udp") return true;
  // FreeBSD lets a TCP listener on one address stand beside a listener on all, so only a connection tells.
  const hosts = address in WILDCARDS ? unique(Deno.networkInterfaces().map((own) => own.address)) : [address];
  return !(await Promise.all(hosts.map((host) => isTaken({ host, port: wanted.port }, signal)))).includes(true);
}

/** Chooses this machine's ports: that of an `earlier` binding, else the app's own number if it is free, else any. */
export async function bindPorts(
  ports: readonly AppPort[],
  { address, earlier, signal }: { address: string; earlier: readonly PublishedPort[]; signal: AbortSignal },
): Promise<PublishedPort[]> {
  const kept = new Map(earlier.map((binding) => [portName(binding), binding.hostPort]));
  // No port is held until podman binds it, so each that is spoken for must be passed over.
  const chosen = new Set(earlier.map(({ hostPort, protocol }) => portName({ port: hostPort, protocol })));
  const bindings: PublishedPort[] = [];
  for (const { port, protocol } of ports) {
    const name = portName({ port, protocol });
    let hostPort = kept.get(name);
    if (!hostPort && !chosen.has(name) && await isFree({ port, protocol }, address, signal)) hostPort = port;
    while (!hostPort) {
      const any = await tryPort({ port: 0, protocol }, address).catch((error) => {
        throw new Failure(`cannot listen on ${address}: ${messageOf(error)}`);
      });
      if (!chosen.has(portName({ port: any, protocol }))) hostPort = any;
    }
    chosen.add(portName({ port: hostPort, protocol }));
    bindings.push({ port, protocol, hostPort });
  }
  return bindings;
}

function rangesOf(bindings: readonly PublishedPort[]): PortRange[] {
  const ranges: PortRange[] = [];
  for (const { port, hostPort, protocol } of bindings) {
    const last = ranges.at(-1);
    if (last?.protocol === protocol && last.port + last.count === port && last.hostPort + last.count === hostPort) {
      last.count++;
    } else ranges.push({ port, hostPort, protocol, count: 1 });
  }
  return ranges;
}

/** The two ends of a range, such as `127.0.0.1:68-69` and `68-69/udp`. */
function endsOf({ port, hostPort, protocol, count }: PortRange, host: string): [outer: string, inner: string] {
  const rest = (first: number): string => count > 1 ? `-${first + count - 1}` : "";
  return [
    authority({ host, port: hostPort }) + rest(hostPort),
    `${port}${rest(port)}${protocol === "udp" ? "/udp" : ""}`,
  ];
}

/** The values of podman's `--publish`. */
export function publishFlags(bindings: readonly PublishedPort[], address: string): string[] {
  return rangesOf(bindings).map((range) => endsOf(range, address).join(":"));
}

/** What to open to reach some bindings. The app's own port is one for a browser. */
export function addressesOf(
  bindings: readonly PublishedPort[],
  { address, spec }: { address: string; spec: Spec },
): string[] {
  const host = WILDCARDS[address] ?? address;
  const isWeb = ({ port, protocol }: PublishedPort): boolean => protocol === "tcp" && port === spec.port;
  return [
    ...bindings.filter(isWeb).map(({ hostPort }) => `${baseUrlOf({ host, port: hostPort }, spec)}/`),
    ...rangesOf(bindings.filter((binding) => !isWeb(binding)))
      .map((range) => endsOf(range, host).join(" leads to port ")),
  ];
}

/** What to open on FreeBSD, where the host's own connection to a published port hangs unless pf is set up for it. */
export function jailAddressesOf(
  bindings: readonly PublishedPort[],
  { address, ip, spec }: { address: string; ip: string; spec: Spec },
): string[] {
  const outer = address in WILDCARDS ? Deno.hostname() : address;
  const published = isLoopback({ address }) ? [] : addressesOf(bindings, { address: outer, spec });
  return [
    ...addressesOf(unmapped(bindings), { address: ip, spec }),
    ...published.map((line) => `from other machines: ${line}`),
  ];
}

/** Each port under its own number. */
export function unmapped(ports: readonly AppPort[]): PublishedPort[] {
  return ports.map(({ port, protocol }) => ({ port, protocol, hostPort: port }));
}
