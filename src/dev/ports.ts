import { createSocket } from "node:dgram";
import { once } from "node:events";
import { Failure, messageOf } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { portName } from "../project/ports.ts";
import type { PublishedPort } from "../tools/podman/containers.ts";
import { authority } from "../runtime/probes/tcp.ts";
import { exposedPorts, portsOf, type Spec, type Subject } from "../runtime/spec.ts";

/** A port of the app, and the port of this machine that leads to it. */
export interface Binding extends PublishedPort {
  /** Set for the port that a browser can open. */
  readonly scheme?: "http" | "https";
}

/** The ports that an image has, with the app's own first. */
export function portsToPublish({ image }: Pick<Subject, "image">, spec: Spec): string[] {
  return unique([...portsOf(spec).map(String), ...spec.udpPort ? [`${spec.udpPort}/udp`] : [], ...exposedPorts(image)]);
}

/** The port that was bound, which is any free one for 0. */
async function tryPort(
  { port, protocol, address }: { port: number; protocol: string; address: string },
): Promise<number> {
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

/** Chooses this machine's ports: that of an `earlier` binding, else the app's own number if it is free, else any. */
export async function bindPorts(
  names: readonly string[],
  { address, earlier, spec }: { address: string; earlier: readonly Binding[]; spec: Spec },
): Promise<Binding[]> {
  const bindings: Binding[] = [];
  for (const name of names) {
    const [number, protocol = "tcp"] = name.split("/");
    const port = Number(number);
    const hostPort = earlier.find((binding) => portName(binding) === name)?.hostPort ??
      await tryPort({ port, protocol, address }).catch(() => tryPort({ port: 0, protocol, address })).catch((error) => {
        throw new Failure(`cannot listen on ${address}: ${messageOf(error)}`);
      });
    const isWeb = protocol === "tcp" && port === spec.port;
    bindings.push({ port, protocol, hostPort, scheme: !isWeb ? undefined : spec.https ? "https" : "http" });
  }
  return bindings;
}

/** What to open to reach a binding. */
export function addressOf({ scheme, hostPort, port, protocol }: Binding, address: string): string {
  const at = authority({ host: { "0.0.0.0": "127.0.0.1", "::": "::1" }[address] ?? address, port: hostPort });
  return scheme ? `${scheme}://${at}/` : `${at} leads to port ${portName({ port, protocol })}`;
}
