import { join } from "node:path";
import { Failure } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { sleep } from "../../core/poll.ts";
import { cacheDir } from "../../core/system.ts";
import type { Engine } from "../../tools/podman/engine.ts";
import { openTunnel, usesSsh } from "../../tools/ssh.ts";
import { type Address, probeAny } from "../probes/tcp.ts";

const LOCAL_HOLD_MS = 250;
const TUNNEL_HOLD_MS = 1000;
const LOCK_RETRY_MS = 100;

/** Makes addresses, as an engine's host sees them, reachable from here for as long as it lives. */
export class Reach implements AsyncDisposable {
  readonly #held = new AsyncDisposableStack();

  constructor(private readonly engine: Engine) {}

  /** `published` says that podman forwards the port, as opposed to the app listening on it. */
  async addresses(to: { hosts: readonly string[]; port: number; published: boolean }): Promise<Address[]> {
    const { connection, session: { signal }, hostname, name } = this.engine;
    const [host] = to.hosts;
    if (host && usesSsh(connection)) {
      const tunnel = this.#held.use(await openTunnel(connection, { host, port: to.port, signal }));
      return [{ host: "127.0.0.1", port: tunnel.port, holdMs: TUNNEL_HOLD_MS }];
    }
    // The same address on this machine would be some other program.
    if (hostname !== Deno.hostname()) {
      throw new Failure(`a port on ${name} cannot be reached without opening it to the network; connect with ssh://`);
    }
    return to.hosts.map((host) => ({ host, port: to.port, holdMs: to.published ? LOCAL_HOLD_MS : undefined }));
  }

  /** For an app that will listen on the host itself: waits for other tests to leave the port, and checks it is free. */
  async claimHostPort(port: number, { published }: { published: boolean }): Promise<Address[]> {
    await this.#lock(port);
    const addresses = await this.addresses({ hosts: ["127.0.0.1", "::1"], port, published });
    if ((await probeAny(addresses, this.engine.session.signal)).ok) {
      throw new Failure(`another program already listens on port ${port}, and would pass for the app; stop it first`);
    }
    return addresses;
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
    const lock = this.#held.use(this.#openLock(`${host}-${port}`));
    for (let tries = 0; !lock.tryLockSync(true); tries++) {
      if (tries === 0) log.info(`waiting for another test to leave port ${port}`);
      await sleep(LOCK_RETRY_MS, session.signal);
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#held.disposeAsync();
  }
}
