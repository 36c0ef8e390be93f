import { join } from "node:path";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { sleep } from "../core/poll.ts";
import { cacheDir } from "../core/system.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { openTunnel, usesSsh } from "../tools/ssh.ts";
import { type Address, type Forwarder, isTaken } from "./probes/tcp.ts";
import { CertainFailure } from "./stall.ts";

const LOCAL_HANG_UP_MS = 250;
const TUNNEL_HANG_UP_MS = 1000;
const LOCK_RETRY_MS = 100;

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

/** Where a UDP port of an engine's host, or of one of its containers, can be reached. */
export function udpAddress({ hostname, name }: Engine, { host, port }: Partial<Address> & { port: number }): Address {
  if (hostname !== Deno.hostname()) {
    throw new CertainFailure(
      `a UDP port on ${name} cannot be reached, because ssh carries only TCP; test on that host`,
    );
  }
  if (!host) throw new CertainFailure("the container has no IP address");
  return { host, port };
}

/** Makes addresses, as an engine's host sees them, reachable from here for as long as it lives. */
export class Reach implements AsyncDisposable {
  readonly #cleanup = new AsyncDisposableStack();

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

  /** For an app that will listen on the host itself: waits for other tests to leave the ports, and checks they are free. */
  async claimHostPorts(ports: readonly number[]): Promise<Map<number, Address[]>> {
    const claimed = new Map<number, Address[]>();
    // In one order, or two tests could each wait for the other's port.
    for (const port of ports.toSorted()) {
      await this.#lock(port);
      claimed.set(port, await this.addresses({ hosts: ["127.0.0.1", "::1"], port }));
      for (const address of claimed.get(port)!) {
        if (!await isTaken(address, this.engine.session.signal)) continue;
        throw new Failure(`another program already listens on port ${port}, and would pass for the app; stop it first`);
      }
    }
    return claimed;
  }

  #openLock(name: string): Deno.FsFile {
    const { workspace } = this.engine.session;
    const open = (dir: string): Deno.FsFile => {
      Deno.mkdirSync(dir, { recursive: true });
      return Deno.openSync(join(dir, name), { create: true, write: true });
    };
    try {
      return open(cacheDir("locks") ?? workspace.dir);
    } catch {
      // Without a cache, at least this run's own tests take turns.
      return open(workspace.dir);
    }
  }

  async #lock(port: number): Promise<void> {
    const { connection, session } = this.engine;
    const host = usesSsh(connection) ? new URL(connection.uri).host : "local";
    const lock = this.#cleanup.use(this.#openLock(`${host}-${port}`));
    for (let tries = 0; !lock.tryLockSync(true); tries++) {
      if (tries === 0) log.info(`waiting for another test to leave port ${port}`);
      await sleep(LOCK_RETRY_MS, session.signal);
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#cleanup.disposeAsync();
  }
}
