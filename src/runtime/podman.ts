import { resolve } from "node:path";
import { allFinished, inBackground } from "../core/concurrency.ts";
import { cleanUp } from "../core/session.ts";
import { env } from "../core/system.ts";
import { unique } from "../core/text.ts";
import { portName } from "../project/ports.ts";
import { formatVolume, isHostPath, isWritable, type Volume } from "../project/volumes.ts";
import type { ContainerState } from "../tools/podman/container_state.ts";
import { Container, type ContainerRequest } from "../tools/podman/containers.ts";
import { type Engine, podmanOutput } from "../tools/podman/engine.ts";
import type { Image } from "../tools/podman/images.ts";
import { createVolume, removeNamed } from "../tools/podman/volumes.ts";
import { processExists } from "../tools/ps.ts";
import { listensOn } from "./probes/sockets.ts";
import type { Address } from "./probes/tcp.ts";
import { type Launch, reachedPorts, type Subject } from "./spec.ts";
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
  type TestVolume,
} from "./backend.ts";
import { resolveMounts } from "./mounts.ts";
import { Reach, withWitness } from "./reach.ts";
import { execWhole } from "./whole_exec.ts";

/** What the exit code of a stopped container says, in words that follow its name. */
export const UNCLEAN_ENDS: Readonly<Record<number, string>> = {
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
    lastLines: (count, signal) => container.lastLines(count, signal),
  };
}

async function addressesOf(
  { ip, ipv6, published }: ContainerState,
  { reach, port, app, isOnHost }: { reach: Reach; port: number; app: AppCore; isOnHost: boolean },
): Promise<Address[]> {
  const hostPort = published.find((binding) => portName(binding) === String(port))?.hostPort;
  const hosts = hostPort ? ["127.0.0.1"] : [ip, ipv6].filter((host) => host !== undefined);
  return withWitness(await (isOnHost ? reach.onHost(port) : reach.addresses({ hosts, port: hostPort ?? port })), {
    published: hostPort !== undefined,
    isListening: (signal) => listensOn(app, { port, loopbackCounts: isOnHost, signal }),
  });
}

/** The network that a test's container joins; undefined for podman's own choice. */
export function testNetwork({ rootless }: Engine): string | undefined {
  return env("DBUILD_TEST_NETWORK") ?? (rootless ? undefined : "podman");
}

/** The container that runs an image as its spec says. */
export function containerRequest({ subject, spec }: Launch, mounts: readonly Volume[]): ContainerRequest {
  const { engine, image, reference } = subject;
  const { annotations, limits, env } = spec;
  const volumes = mounts.map(formatVolume);
  return { ...limits, image: image?.id ?? reference, annotations, env, volumes, network: testNetwork(engine) };
}

/** Runs an image as one podman container. */
export class PodmanBackend implements Backend {
  volumes: readonly TestVolume[] = [];
  /** podman's name of each volume that a spec has named. */
  readonly #names = new Map<string, string>();
  readonly #isOnHost: boolean;
  #app = new AsyncDisposableStack();
  #container?: Container;
  #isKept = false;

  constructor(private readonly engine: Engine) {
    this.#isOnHost = testNetwork(engine) === "host";
  }

  /** Other tools find a test's container by `cit` and the image's name. */
  #newContainer({ project }: Subject): Container {
    return new Container(this.engine, this.engine.session.workspace.name(`${project.name}-cit`));
  }

  async #request(launch: Launch): Promise<ContainerRequest> {
    const { engine } = this;
    const mounts = resolveMounts(launch);
    const missing = unique(mounts.flatMap(({ source }) => source ?? []))
      .filter((source) => !isHostPath(source) && !this.#names.has(source));
    await allFinished(missing.map((source) => {
      const name = engine.session.workspace.name("volume");
      this.#names.set(source, name);
      return createVolume(engine, name);
    }));
    this.volumes = mounts.filter(isWritable).flatMap(({ source = "", target }) => {
      const name = this.#names.get(source);
      return name ? [{ name, target: resolve(target) }] : [];
    });
    const named = mounts.map(({ source, ...rest }) => ({ ...rest, source: this.#names.get(source ?? "") ?? source }));
    return containerRequest(launch, named);
  }

  async start(launch: Launch): Promise<App> {
    await this.removeApp();
    const { engine } = this;
    const { subject, spec } = launch;
    const reach = this.#app.use(new Reach(engine));
    const ports = reachedPorts(spec, "tcp");
    if (this.#isOnHost) await reach.checkFree(ports);
    const container = this.#container = this.#newContainer(subject);
    this.#app.defer(() => this.#isKept ? undefined : container[Symbol.asyncDispose]());
    // A rootless container's own address is not reachable from its host, so each port gets a free one on loopback.
    const all = [...ports, ...reachedPorts(spec, "udp").map((port) => `${port}/udp`)];
    const publish = engine.rootless && !this.#isOnHost ? all.map((port) => `127.0.0.1::${port}`) : [];
    await container.start({ ...await this.#request(launch), publish });
    const app = this.#connect(container, { reach, image: subject.image });
    // Asked now, so that the answer is there when the shell gate is through.
    for (const port of ports) app.addresses(port);
    return app;
  }

  #connect(container: Container, { reach, image }: { reach: Reach; image?: Image }): App {
    const { engine, engine: { session: { signal } } } = this;
    const isOnHost = this.#isOnHost;
    const app = containerApp(container);
    const started = inBackground(container.state(signal));
    const addresses = new Map<number, Promise<Address[]>>();
    this.#app.defer(async () => void await Promise.allSettled([started, ...addresses.values()]));
    return {
      ...app,
      async state(signal): Promise<AppState> {
        // On this machine the kernel answers at once, where podman takes a tenth of a whole test.
        const isAlive = !engine.connection && processExists((await started).pid);
        return isAlive ? { running: true, description: "is running" } : await app.state(signal);
      },
      containers: [{ ...app, program: programOf(image) }],
      addresses: (port) =>
        addresses.getOrInsertComputed(
          port,
          () => inBackground(started.then((state) => addressesOf(state, { reach, port, app, isOnHost }))),
        ),
      udpSocket: (port) => ({
        container: app,
        port,
        async address(): Promise<Address> {
          const { ip, ipv6, published } = await started;
          const hostPort = published.find((binding) => portName(binding) === `${port}/udp`)?.hostPort;
          return reach.udp({ host: hostPort || isOnHost ? "127.0.0.1" : ip ?? ipv6, port: hostPort ?? port });
        },
      }),
      stop: async () => {
        await container.stop();
        return {
          trouble: UNCLEAN_ENDS[(await container.state(signal)).exitCode],
          addedPaths: () => container.addedPaths(),
          resume: async () => {
            podmanOutput("start the container again", await container.startCreated());
            return this.#connect(container, { reach, image });
          },
        };
      },
    };
  }

  async removeApp(): Promise<void> {
    const app = this.#app;
    [this.#app, this.#container] = [new AsyncDisposableStack(), undefined];
    await app.disposeAsync();
  }

  keep(): string[] {
    this.#isKept = this.#container !== undefined;
    return this.#container ? [this.#container.name] : [];
  }

  async runCommand(launch: Launch, signal: AbortSignal): Promise<CommandResult> {
    await using container = this.#newContainer(launch.subject);
    const request = { ...await this.#request(launch), command: launch.spec.command };
    podmanOutput("start the command", await container.launch(request));
    // An endless flood must not fill the disk until the deadline. A followed log may lack its last lines, though.
    await container.followLog({ signal, onText: limitedSink() });
    return joined(await capture((onText) => container.collect({ signal, onText })));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const { engine } = this;
    await this.removeApp();
    const names = this.#isKept ? [] : [...this.#names.values()];
    await cleanUp(engine.session, () => removeNamed(engine, { kind: "volume", names }));
  }
}
