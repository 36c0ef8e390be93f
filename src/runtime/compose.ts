import { allFinished } from "../core/concurrency.ts";
import { asFailure, Failure } from "../core/errors.ts";
import { until } from "../core/poll.ts";
import { cleanUp } from "../core/session.ts";
import { ParentPuller } from "../registry/puller.ts";
import { composeCreate } from "../tools/podman/compose.ts";
import type { PublishedPort } from "../tools/podman/container_state.ts";
import { type Container, removeContainers } from "../tools/podman/containers.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { inspectImage } from "../tools/podman/images.ts";
import { findResources, removeResources, type Resource } from "../tools/podman/leftovers.ts";
import { listensOn } from "./probes/sockets.ts";
import { type Address, probeAny } from "./probes/tcp.ts";
import { type Launch, reachedPorts } from "./spec.ts";
import { CertainFailure, retold } from "./stall.ts";
import type { App, Backend, TestVolume } from "./backend.ts";
import { sections } from "./compose_model.ts";
import { containerApp } from "./podman.ts";
import { type PrivateStack, privateStack, type StackService } from "./private_stack.ts";
import { Reach, withWitness } from "./reach.ts";
import { Stack, type StackMember } from "./stack.ts";

const LEAST_CREATE_S = 60;
const SHOWN_LINES = 10;

interface Started {
  readonly launch: Launch;
  readonly members: readonly StackMember[];
  readonly reach: Reach;
}

/** Reads something from each service, with the service's name before each line. */
async function gather(members: readonly StackMember[], read: (own: Container) => Promise<string[]>): Promise<string[]> {
  const each = members.map(async ({ name, handle }) => (await read(handle)).map((line) => `${name} | ${line}`));
  return (await Promise.all(each)).flat();
}

/** The service that stands for the app. */
function mainOf(members: readonly StackMember[]): StackMember {
  const rank = ({ underTest, mayExit, state }: StackMember): number =>
    Number(underTest && state.running) * 2 + Number(!mayExit);
  return members.filter(({ isAwaitedJob }) => !isAwaitedJob).toSorted((a, b) => rank(b) - rank(a))[0] ?? members[0]!;
}

/** The service that publishes a host port, and the port's number in it. With none, it is on the host's own network. */
function behind(
  members: readonly StackMember[],
  { hostPort, protocol }: Omit<PublishedPort, "port">,
): { owner?: StackMember; asked?: StackMember; port: number } {
  const isIt = (binding: PublishedPort): boolean => binding.hostPort === hostPort && binding.protocol === protocol;
  const owner = members.find(({ state }) => state.published.some(isIt));
  // Any container on the host's network can list its sockets.
  const asked = owner ?? members.find(({ state, mayExit }) => !state.ip && !mayExit);
  return { owner, asked, port: owner?.state.published.find(isIt)?.port ?? hostPort };
}

/** Where a port of the host is. One that the spec does not name may be another program's, so it is the app's own. */
async function addressesOf(hostPort: number, { launch, members, reach }: Started): Promise<Address[]> {
  const { connection, rootless } = launch.subject.engine;
  const reachesContainers = !connection && !rootless;
  if (!reachedPorts(launch.spec, "tcp").includes(hostPort)) {
    const { ip } = mainOf(members).state;
    return ip && reachesContainers ? [{ host: ip, port: hostPort }] : [];
  }
  const { owner, asked, port } = behind(members, { hostPort, protocol: "tcp" });
  return withWitness(await reach.onHost(hostPort), {
    published: owner !== undefined,
    async isListening(signal) {
      const ip = reachesContainers ? (await owner?.handle.state(signal))?.ip : undefined;
      if (ip) return (await probeAny([{ host: ip, port }], signal)).ok;
      return asked && await listensOn(containerApp(asked.handle), { port, loopbackCounts: !owner, signal });
    },
  });
}

function stackApp(stack: Stack, { launch, members, reach }: Started): App {
  const main = containerApp(mainOf(members).handle);
  const lasting = members.filter(({ isAwaitedJob }) => !isAwaitedJob);
  return {
    main,
    exec: main.exec,
    containers: lasting.map(({ name, handle, state }) => ({ ...containerApp(handle), name, program: state.program })),
    ownServices: members.filter(({ underTest }) => underTest).map(({ name }) => name),
    state: (signal) => stack.state(signal),
    // No one command waits for any of several containers, so the caller polls the state.
    waitForEnd: () => Promise.resolve(),
    async followLog(options) {
      await allFinished(members.map(({ handle }) => handle.followLog(options)));
    },
    lastLines: (count, signal) => gather(members, (container) => container.lastLines(count, signal)),
    processes: (signal) => gather(members, (container) => container.processes(signal)),
    addresses: (port) => addressesOf(port, { launch, members, reach }),
    udpSocket(hostPort) {
      const { asked, port } = behind(members, { hostPort, protocol: "udp" });
      if (!asked) throw new CertainFailure(`no service of the stack publishes port ${hostPort}/udp`);
      const address = (): Promise<Address> => Promise.try(() => reach.udp({ host: "127.0.0.1", port: hostPort }));
      return { container: containerApp(asked.handle), port, address };
    },
  };
}

/** Runs the project's test stack with podman-compose, under a name of its own. */
export class ComposeBackend implements Backend {
  volumes: readonly TestVolume[] = [];
  readonly #project: string;
  /** What each service's container was created from. */
  readonly #created = new Map<string, string>();
  #creations = 0;
  #doneJobs: readonly string[] = [];
  #file?: PrivateStack;
  #members: readonly StackMember[] = [];
  /** Set while the stack holds its ports. */
  #reach?: Reach;
  #isKept = false;

  constructor(private readonly engine: Engine, projectName: string) {
    // Other tools find a test's containers by `cit` and the image's name. compose allows no dot in a project's.
    this.#project = engine.session.workspace.name(`${projectName.replaceAll(".", "_")}-cit-stack`);
  }

  /** `down` leaves networks, and knows nothing of a half-finished `up`. */
  async #resources(): Promise<Resource[]> {
    const own = new RegExp(`${this.#project}(_|$)`);
    return (await findResources(this.engine, this.#project)).filter(({ name }) => own.test(name));
  }

  async #missing({ services }: PrivateStack): Promise<StackService[]> {
    const names = (await this.#resources()).filter(({ kind }) => kind === "container").map(({ name }) => name);
    return services.filter(({ container }) => !names.includes(container));
  }

  async #create({ subject, spec }: Launch, file: PrivateStack, services: readonly StackService[]): Promise<void> {
    const { engine } = this;
    // Pulling may rightly take any time, so it comes before the deadline.
    const images = services.flatMap(({ image }) => image ? [{ reference: image }] : []);
    await new ParentPuller(subject.pull ?? "missing", subject.registry).pull(images, { engine, arch: engine.arch });
    const seconds = Math.max(spec.wait, LEAST_CREATE_S);
    const wait = { deadline: performance.now() + seconds * 1000, signal: engine.session.signal };
    const isBuilt = sections(file.document.services).some(([, { build }]) => build);
    // Under the same name, podman-compose would replace every container once the file has changed.
    const project = this.#creations++ === 0 ? this.#project : `${this.#project}_${this.#creations}`;
    const finished = await until(
      isBuilt ? { ...wait, deadline: Infinity } : wait,
      (signal) => composeCreate(engine, { ...file, project, services: services.map(({ name }) => name), signal }),
    );
    if (!finished) throw new Failure(`podman-compose did not create the stack within ${seconds} s`);
    // Its exit code says nothing: some versions exit 0 when a service fails.
    const [missing] = await this.#missing(file);
    if (missing) {
      throw new Failure(`podman-compose did not create the service ${missing.name}:`, { details: finished.tail });
    }
  }

  /** Replaces only the containers whose definition has changed, as `compose up` does. */
  async #update(launch: Launch, file: PrivateStack): Promise<void> {
    const definitions = new Map(sections(file.document.services).map(([name, each]) => [name, JSON.stringify(each)]));
    const changed = file.services.filter(({ name }) => this.#created.get(name) !== definitions.get(name));
    const isFirst = this.#creations === 0;
    // A container that has joined another's network goes with it.
    for (const { container } of isFirst ? [] : changed) await removeContainers(this.engine, ["--depend", container]);
    const missing = isFirst ? changed : await this.#missing(file);
    if (missing.length > 0) await this.#create(launch, file, missing);
    definitions.forEach((definition, name) => this.#created.set(name, definition));
    this.#doneJobs = this.#doneJobs.filter((job) => !changed.some(({ name }) => name === job));
  }

  async #takePorts({ spec }: Launch): Promise<Reach> {
    if (this.#reach) return this.#reach;
    const reach = this.#reach = new Reach(this.engine);
    await reach.checkFree(reachedPorts(spec, "tcp"));
    return reach;
  }

  /** Starts the containers that are there. */
  async #run(launch: Launch, file: PrivateStack): Promise<App> {
    const { engine, engine: { session: { signal } } } = this;
    const reach = await this.#takePorts(launch);
    const stack = new Stack(engine, file.services, [...this.#doneJobs, ...launch.spec.unrepeatableJobs ?? []]);
    const failure = await stack.start({ seconds: launch.spec.wait, signal }).catch(asFailure);
    const members = this.#members = await stack.members(signal);
    if (failure) {
      const lines = await gather(members, (container) => container.lastLines(SHOWN_LINES, signal));
      throw retold(failure, { details: [...failure.details, ...lines] });
    }
    const main = mainOf(members);
    return {
      ...stackApp(stack, { launch, members, reach }),
      stop: async () => {
        const { doneJobs, ...stopped } = await stack.stop(signal);
        this.#doneJobs = doneJobs;
        return {
          ...stopped,
          addedPaths: async () => main.underTest ? await main.handle.addedPaths() : [],
          resume: () => this.#run(launch, file),
        };
      },
    };
  }

  async start(launch: Launch): Promise<App> {
    const ids = [...launch.subject.stackImages?.values() ?? []];
    const images = await allFinished(ids.map((id) => inspectImage(this.engine, id)));
    const file = privateStack(launch, { project: this.#project, images });
    await this.#takePorts(launch);
    this.#file = undefined;
    await this.#update(launch, file);
    [this.#file, this.volumes] = [file, file.volumes];
    return await this.#run(launch, file);
  }

  /** The container's own address behind a TCP port that the stack publishes. */
  addressBehind(hostPort: number): Address | undefined {
    const { owner, port } = behind(this.#members, { hostPort, protocol: "tcp" });
    return owner?.state.ip ? { host: owner.state.ip, port } : undefined;
  }

  async #freePorts(): Promise<void> {
    const reach = this.#reach;
    this.#reach = undefined;
    await reach?.[Symbol.asyncDispose]();
  }

  async #remove(isMeant: (resource: Resource) => boolean): Promise<void> {
    const sharing = this.#members.filter(({ state }) => state.graceS > 0);
    await Promise.allSettled(
      sharing.map(({ container, state }) => removeContainers(this.engine, ["--depend", container], state.graceS)),
    );
    [this.#file, this.#members] = [undefined, []];
    await removeResources(this.engine, (await this.#resources()).filter(isMeant));
  }

  /** Only stops the containers, since a helper may keep its data in its own. */
  async removeApp(): Promise<void> {
    if (!this.#reach) return;
    await this.#freePorts();
    // No other stack can have a network with the same addresses.
    if (!this.#file || sections(this.#file.document.networks).some(([, { ipam }]) => ipam)) {
      return await this.#remove(({ kind }) => kind !== "volume");
    }
    await allFinished(this.#members.map(({ handle, state }) => handle.stop(state.graceS)));
  }

  keep(): readonly string[] {
    const names = this.#file?.services.map(({ container }) => container) ?? [];
    this.#isKept = names.length > 0;
    return names;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#freePorts();
    if (!this.#isKept && this.#creations > 0) await cleanUp(this.engine.session, () => this.#remove(() => true));
  }
}
