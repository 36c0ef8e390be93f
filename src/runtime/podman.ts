import { inBackground } from "../core/concurrency.ts";
import { Tail } from "../core/lines.ts";
import type { Finished } from "../core/process.ts";
import { cleanUp } from "../core/session.ts";
import { env } from "../core/system.ts";
import { portName } from "../project/ports.ts";
import { formatVolume, isHostPath } from "../project/volumes.ts";
import { Container, type ContainerRequest, type ContainerState, runScript } from "../tools/podman/containers.ts";
import { type Engine, podmanOutput } from "../tools/podman/engine.ts";
import { createVolume, removeNamed } from "../tools/podman/volumes.ts";
import { processExists } from "../tools/ps.ts";
import type { DataFiles } from "../cit/data/loss.ts";
import { readData } from "../cit/data/read.ts";
import { listensOn } from "./probes/sockets.ts";
import type { Address } from "./probes/tcp.ts";
import { reachedPorts, type Spec, type Subject } from "./spec.ts";
import {
  type App,
  type AppCore,
  type AppState,
  type Backend,
  capture,
  type CommandResult,
  joined,
  limitedSink,
  programOf,
  type Stopped,
} from "./backend.ts";
import { resolveMounts } from "./mounts.ts";
import { Reach, udpAddress, withWitness } from "./reach.ts";
import { execWhole } from "./whole_exec.ts";

const UNCLEAN_ENDS: Readonly<Record<number, string>> = {
  137: "had to be killed, because it did not end on its stop signal",
  134: "crashed when it was stopped",
  139: "crashed when it was stopped",
};

/** A container's state in words. */
export function describeState({ running, status, exitCode }: ContainerState): AppState {
  const hasExited = status === "exited" || status === "stopped";
  return { running, description: hasExited ? `exited with code ${exitCode}` : `is ${status}` };
}

/** The parts of an app that one container provides. */
export function containerApp(container: Container): AppCore {
  return {
    exec: async (argv, { signal, asRoot }) =>
      joined(await execWhole(container, argv, { signal, user: asRoot ? "0" : "" })),
    state: async (signal) => describeState(await container.state(signal)),
    async waitForEnd(signal) {
      await container.wait(signal);
    },
    followLog: (options) => container.followLog(options),
    processes: (signal) => container.processes(signal),
    async lastLines(count, signal): Promise<string[]> {
      const tail = new Tail(count);
      // What was read before the time ran out is still worth showing.
      await container.readLog(tail, { count, signal }).catch(() => {});
      return tail.lines;
    },
  };
}

async function addressesOf(
  { ip, ipv6, published }: ContainerState,
  { reach, port, app, onHost }: { reach: Reach; port: number; app: AppCore; onHost?: Address[] },
): Promise<Address[]> {
  const hostPort = published.find((binding) => portName(binding) === String(port))?.hostPort;
  const hosts = hostPort ? ["127.0.0.1"] : [ip, ipv6].filter((host) => host !== undefined);
  return withWitness(onHost ?? await reach.addresses({ hosts, port: hostPort ?? port }), {
    published: hostPort !== undefined,
    isListening: (signal) => listensOn(app, { port, loopbackCounts: onHost !== undefined, signal }),
  });
}

/** The network that a test's container joins; undefined for podman's own choice. */
export function testNetwork({ rootless }: Engine): string | undefined {
  return env("DBUILD_TEST_NETWORK") ?? (rootless ? undefined : "podman");
}

/** Runs the image as one podman container. */
export class PodmanBackend implements Backend {
  readonly #volumes: Map<string, string>;
  readonly #network: string | undefined;
  #latest?: Container;
  #isKept = false;

  /** With `lender`, it uses the named volumes of that backend, which removes them. */
  constructor(private readonly subject: Subject, private readonly spec: Spec, private readonly lender?: PodmanBackend) {
    this.#volumes = lender ? lender.#volumes : new Map();
    this.#network = testNetwork(subject.engine);
  }

  /** Other tools find a test's container by `cit` and the image's name. */
  #newContainer(): Container {
    const { engine, project } = this.subject;
    return new Container(engine, engine.session.workspace.name(`${project.name}-cit`));
  }

  async #request(more: Readonly<Record<string, string>>): Promise<ContainerRequest> {
    const { subject: { engine, image, reference }, spec } = this;
    const volumes: string[] = [];
    for (const volume of resolveMounts(this.subject, spec)) {
      const { source } = volume;
      if (source && !isHostPath(source) && !this.#volumes.has(source)) {
        const name = engine.session.workspace.name("volume");
        this.#volumes.set(source, name);
        await createVolume(engine, name);
      }
      volumes.push(formatVolume({ ...volume, source: source && (this.#volumes.get(source) ?? source) }));
    }
    const { annotations, limits } = spec;
    return {
      ...limits,
      image: image?.id ?? reference,
      annotations,
      env: { ...spec.env, ...more },
      volumes,
      network: this.#network,
    };
  }

  async start(more: Readonly<Record<string, string>>): Promise<App> {
    const { engine, engine: { session: { signal } }, image } = this.subject;
    const ports = reachedPorts(this.spec, "tcp");
    const all = [...ports.map(String), ...reachedPorts(this.spec, "udp").map((port) => `${port}/udp`)];
    await using cleanup = new AsyncDisposableStack();
    const reach = cleanup.use(new Reach(engine));
    const onHost = this.#network === "host" ? await reach.claimHostPorts(ports) : undefined;
    const container = this.#latest = this.#newContainer();
    cleanup.defer(() => this.#isKept ? undefined : container[Symbol.asyncDispose]());
    // A rootless container's own address is not reachable from its host.
    await container.start({ ...await this.#request(more), publish: engine.rootless && !onHost ? all : [] });
    const owned = cleanup.move();
    const connect = (): App => {
      const app = containerApp(container);
      // Asked now, so that the answer is there when the shell gate is through.
      const started = inBackground(container.state(signal));
      const addresses = new Map(ports.map((port) => [
        port,
        inBackground(started.then((state) => addressesOf(state, { reach, port, app, onHost: onHost?.get(port) }))),
      ]));
      owned.defer(async () => {
        await Promise.allSettled([started, ...addresses.values()]);
      });
      return {
        ...app,
        async state(signal): Promise<AppState> {
          // On this machine the kernel answers at once, where podman takes a tenth of a whole test.
          const isAlive = !engine.connection && processExists((await started).pid);
          return isAlive ? { running: true, description: "is running" } : await app.state(signal);
        },
        containers: [{ ...app, program: programOf(image) }],
        stop,
        addresses: (port) => addresses.get(port)!,
        udpSocket: (port) => ({
          container: app,
          port,
          async address(): Promise<Address> {
            const { ip, ipv6, published } = await started;
            const hostPort = published.find((binding) => portName(binding) === `${port}/udp`)?.hostPort;
            return udpAddress(engine, { host: hostPort || onHost ? "127.0.0.1" : ip ?? ipv6, port: hostPort ?? port });
          },
        }),
        [Symbol.asyncDispose]: () => owned.disposeAsync(),
      };
    };
    const resume = async (): Promise<App> => {
      podmanOutput("start the container again", await container.startCreated());
      return connect();
    };
    const stop = async (): Promise<Stopped> => {
      await container.stop();
      return {
        trouble: UNCLEAN_ENDS[(await container.state(signal)).exitCode],
        addedPaths: () => container.addedPaths(),
        resume,
      };
    };
    return connect();
  }

  /** Runs a script as root in a container of its own, which has the same image and volumes. */
  async runScript(script: string, args: readonly string[]): Promise<Finished> {
    const { engine } = this.subject;
    return await runScript(engine, { ...await this.#request({}), user: "0", command: ["-c", script, "sh", ...args] });
  }

  /** The data in some folders of the latest container, whether or not it runs. */
  async readData(folders: readonly string[]): Promise<DataFiles> {
    return await readData(this.#latest!, { folders, engine: this.subject.engine });
  }

  keep(): string[] {
    if (!this.#latest) return [];
    this.#isKept = true;
    if (this.lender) this.lender.#isKept = true;
    return [this.#latest.name];
  }

  async runCommand(signal: AbortSignal): Promise<CommandResult> {
    await using container = this.#newContainer();
    const request = { ...await this.#request({}), command: this.spec.command };
    podmanOutput("start the command", await container.launch(request));
    // An endless flood must not fill the disk until the deadline. A followed log may lack its last lines, though.
    await container.followLog({ signal, onText: limitedSink() });
    return joined(await capture((onText) => container.collect({ signal, onText })));
  }

  [Symbol.asyncDispose](): Promise<void> {
    const { engine } = this.subject;
    if (this.lender || this.#isKept) return Promise.resolve();
    return cleanUp(engine.session, () => removeNamed(engine, { kind: "volume", names: [...this.#volumes.values()] }));
  }
}
