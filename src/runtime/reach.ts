import { Failure } from "../core/errors.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { openTunnel, usesSsh } from "../tools/ssh.ts";
import { type Address, type Forwarder, isTaken } from "./probes/tcp.ts";
import { CertainFailure } from "./stall.ts";

const LOCAL_HANG_UP_MS = 250;
const TUNNEL_HANG_UP_MS = 1000;

/** Gives forwarded addresses a way to ask the app's side. `published` says that podman forwards the port too. */
export function withWitness(
  addresses: readonly Address[],
  { published, isListening }: { published: boolean } & Pick<Forwarder, "isListening">,
): Address[] {
  return addresses.map((address) => {
    const hangUpMs = address.forwarder?.hangUpMs ?? (published ? LOCAL_HANG_UP_MS : undefined);
    return hangUpMs ? { ...address, forwarder: { hangUpMs, isListening } } : address;
  });
}

/** Makes addresses, as an engine's host sees them, reachable from here for as long as it lives. */
export class Reach implements AsyncDisposable {
  readonly #cleanup = new AsyncDisposableStack();
  readonly #onHost = new Map<number, Promise<Address[]>>();

  constructor(private readonly engine: Engine) {}

  async addresses(to: { hosts: readonly string[]; port: number }): Promise<Address[]> {
    const { connection, session: { signal }, hostname, name } = this.engine;
    const [host] = to.hosts;
    if (host && usesSsh(connection)) {
      const tunnel = this.#cleanup.use(await openTunnel(connection, { host, port: to.port, signal }));
      return [{ host: "127.0.0.1", port: tunnel.port, forwarder: { hangUpMs: TUNNEL_HANG_UP_MS } }];
    }
    // The same address on this machine would be some other program.
    if (hostname !== Deno.hostname()) {
      throw new Failure(`a port on ${name} cannot be reached without opening it to the network; connect with ssh://`);
    }
    return to.hosts.map((host) => ({ host, port: to.port }));
  }

  /** The addresses of a port of the engine's host itself. */
  onHost(port: number): Promise<Address[]> {
    return this.#onHost.getOrInsertComputed(port, () => this.addresses({ hosts: ["127.0.0.1", "::1"], port }));
  }

  /** Where a UDP port of that host, or of one of its containers, can be reached. */
  udp({ host, port }: { host?: string; port: number }): Address {
    const { hostname, name } = this.engine;
    if (hostname !== Deno.hostname()) {
      throw new CertainFailure(
        `a UDP port on ${name} cannot be reached, because ssh carries only TCP; test on that host`,
      );
    }
    if (!host) throw new CertainFailure("the container has no IP address");
    return { host, port };
  }

  /** Throws if a program listens on one of some ports of that host. */
  async checkFree(ports: readonly number[]): Promise<void> {
    for (const port of ports) {
      for (const address of await this.onHost(port)) {
        if (!await isTaken(address, this.engine.session.signal)) continue;
        throw new Failure(`another program already listens on port ${port}, and would pass for the app; stop it first`);
      }
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#cleanup.disposeAsync();
  }
}
