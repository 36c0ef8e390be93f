import { inBackground } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { Tail } from "../../core/lines.ts";
import { cleanUp } from "../../core/session.ts";
import { env } from "../../core/system.ts";
import { formatVolume, isHostPath } from "../../project/volumes.ts";
import { adviceFor } from "../../tools/podman/advice.ts";
import { Container, type ContainerRequest, type ContainerState } from "../../tools/podman/containers.ts";
import { createVolume, removeNamed } from "../../tools/podman/volumes.ts";
import { processExists } from "../../tools/ps.ts";
import type { Address } from "../probes/tcp.ts";
import type { Spec, Subject } from "../spec.ts";
import { type App, type AppState, type Backend, capture, type Outcome } from "./backend.ts";
import { resolveMounts } from "./mounts.ts";
import { Reach } from "./reach.ts";

const PODMAN_ERROR = 125;

/** A container's state in words. */
export function describeState({ running, status, exitCode }: ContainerState): AppState {
  const hasExited = status === "exited" || status === "stopped";
  return { running, description: hasExited ? `exited with code ${exitCode}` : `is ${status}` };
}

/** The parts of an app that one container provides. */
export function containerApp(container: Container): Omit<App, "addresses" | typeof Symbol.asyncDispose> {
  return {
    exec: (argv, { signal, asRoot }) =>
      capture((onText) => container.exec(argv, { signal, onText, user: asRoot ? "0" : "" })),
    state: async (signal) => describeState(await container.state(signal)),
    waitForEnd: (signal) => container.wait(signal),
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

function addressesOf(
  { ip, ipv6, publishedPort }: ContainerState,
  { reach, port }: { reach: Reach; port: number },
): Promise<Address[]> {
  if (publishedPort) return reach.addresses({ hosts: ["127.0.0.1"], port: publishedPort, published: true });
  return reach.addresses({ hosts: [ip, ipv6].filter((host) => host !== undefined), port, published: false });
}

/** Runs the image as one podman container. */
export class PodmanBackend implements Backend {
  readonly #volumes = new Map<string, string>();
  readonly #network: string | undefined;

  constructor(private readonly subject: Subject, private readonly spec: Spec) {
    this.#network = env("DBUILD_TEST_NETWORK") ?? (subject.engine.rootless ? undefined : "podman");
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
    const { annotations } = spec;
    return {
      image: image?.id ?? reference,
      annotations,
      env: { ...spec.env, ...more },
      volumes,
      network: this.#network,
    };
  }

  async start(more: Readonly<Record<string, string>>): Promise<App> {
    const { subject: { engine }, spec: { port } } = this;
    await using held = new AsyncDisposableStack();
    const reach = held.use(new Reach(engine));
    const onHost = port && this.#network === "host" ? await reach.claimHostPort(port, { published: false }) : undefined;
    const container = held.use(new Container(engine));
    // A rootless container's own address is not reachable from its host.
    await container.start({ ...await this.#request(more), publish: engine.rootless && !onHost ? port : undefined });
    // Asked now, so that the answer is there when the shell gate is through.
    const started = inBackground(container.state(engine.session.signal));
    const addresses = inBackground(
      started.then((state) => onHost ?? (port ? addressesOf(state, { reach, port }) : [])),
    );
    held.defer(async () => void await Promise.allSettled([addresses]));
    const app = containerApp(container);
    const state = async (signal: AbortSignal): Promise<AppState> => {
      // On this machine the kernel answers at once, where podman takes a tenth of a whole test.
      const isAlive = !engine.connection && processExists((await started).pid);
      return isAlive ? { running: true, description: "is running" } : await app.state(signal);
    };
    const owned = held.move();
    return { ...app, state, addresses: () => addresses, [Symbol.asyncDispose]: () => owned.disposeAsync() };
  }

  async runCommand(signal: AbortSignal): Promise<Outcome> {
    await using container = new Container(this.subject.engine);
    const request = { ...await this.#request({}), command: this.spec.command };
    const outcome = await capture((onText) => container.run(request, { signal, onText }));
    // podman's own errors have exit codes too, and must not pass for the one that is expected.
    if (
      outcome.code >= PODMAN_ERROR && !await container.state(signal).then((s) => s.status !== "created", () => false)
    ) {
      const details = outcome.output.trim().split("\n").slice(-10);
      throw new Failure("cannot start the command:", { details: [...details, ...adviceFor(details)] });
    }
    return outcome;
  }

  [Symbol.asyncDispose](): Promise<void> {
    const { engine } = this.subject;
    return cleanUp(engine.session, () => removeNamed(engine, { kind: "volume", names: [...this.#volumes.values()] }));
  }
}
