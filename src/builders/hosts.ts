import type { Arch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import type { Session } from "../core/session.ts";
import { clientEngine, type Connection, type Engine, localEngine } from "../tools/podman/engine.ts";
import { ping, remoteEngine } from "../tools/podman/hosts.ts";
import { type HostSelection, resolveConnections } from "./connections.ts";

/** The hosts that a run may use: this one, remote ones, or both. */
export class Hosts {
  readonly #hosts = new Map<Engine, AbortController>();
  /** The names of the hosts that no longer answer. */
  readonly lost: string[] = [];

  /** It `isFarm` if several hosts or a farm were asked for, which means building every declared architecture. */
  private constructor(private readonly session: Session, readonly isFarm: boolean) {}

  /** Asks each host what it is. One that does not answer is named and left out, unless it is the only one. */
  static async open(session: Session, selection: HostSelection): Promise<Hosts> {
    const connections = await resolveConnections(selection, clientEngine(session));
    const withLocal = selection.local || connections.length === 0;
    const hosts = new Hosts(session, selection.farm !== undefined || connections.length + Number(withLocal) > 1);
    if (withLocal) hosts.#hosts.set(await localEngine(session), new AbortController());
    const joined = await allFinished(connections.map((connection) => hosts.#join(connection)));
    for (const host of joined) if (host) hosts.#hosts.set(...host);
    return hosts;
  }

  async #join(connection: Connection): Promise<[Engine, AbortController] | undefined> {
    const lost = new AbortController();
    const signal = AbortSignal.any([this.session.signal, lost.signal]);
    try {
      return [await remoteEngine({ ...this.session, signal }, connection), lost];
    } catch (error) {
      if (!(error instanceof Failure) || !this.isFarm) throw error;
      log.warn(error);
      this.lost.push(connection.name);
      return undefined;
    }
  }

  /** The hosts that still answer. */
  get engines(): Engine[] {
    return [...this.#hosts].filter(([, lost]) => !lost.signal.aborted).map(([engine]) => engine);
  }

  /** The hosts that take targets of an architecture. Throws when there is none. */
  hostsFor(arch: Arch): Engine[] {
    // On its own, this machine is also asked for other architectures, which it may be able to emulate.
    const matching = this.engines.filter((engine) => engine.arch === arch || (!this.isFarm && !engine.connection));
    // One image must not be FreeBSD on one day and Linux on the next, by the luck of the queue.
    const systems = [...this.#hosts.keys()].map(({ os }) => os);
    const hosts = matching.filter(({ os }) => os === (systems.includes("freebsd") ? "freebsd" : systems[0]));
    if (hosts.length > 0) return hosts;
    const present = this.engines.map(({ name, os, arch }) => `${name} is ${os}/${arch}`);
    const lost = this.lost.map((name) => `${name} does not answer`);
    throw new Failure(`there is no host for ${arch}: ${[...present, ...lost].join(", ")}`);
  }

  /** Whether a host still answers. One that does not is named, and all work on it is stopped. */
  async confirm(engine: Engine): Promise<boolean> {
    const lost = this.#hosts.get(engine);
    if (!engine.connection || !lost) return true;
    // Twice, so that one dropped packet or a busy moment does not cost a host.
    const answers = await ping(engine).catch(() => ping(engine)).then(() => true, () => false);
    this.session.signal.throwIfAborted();
    if (!answers && !lost.signal.aborted) {
      log.warn(`the host ${engine.name} has dropped out`);
      this.lost.push(engine.name);
      lost.abort(new Failure(`the host ${engine.name} has dropped out`));
    }
    return answers;
  }
}
