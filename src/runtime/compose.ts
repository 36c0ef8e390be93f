import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { until } from "../core/poll.ts";
import { cleanUp } from "../core/session.ts";
import { ParentPuller } from "../registry/puller.ts";
import { composeCreate } from "../tools/podman/compose.ts";
import { graceFor, type PublishedPort, removeContainers } from "../tools/podman/containers.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { findResources, removeResources } from "../tools/podman/leftovers.ts";
import { listensOn } from "./probes/sockets.ts";
import { type Address, probeAny } from "./probes/tcp.ts";
import { type Launch, reachedPorts } from "./spec.ts";
import { CertainFailure, retold } from "./stall.ts";
import type { App, AppCore, Backend, UdpSocket } from "./backend.ts";
import { sections } from "./compose_model.ts";
import { containerApp } from "./podman.ts";
import { Reach, udpAddress, withWitness } from "./reach.ts";
import { Stack, type StackMember } from "./stack.ts";
import { type PrivateStack, privateStack } from "./stack_file.ts";

const LEAST_CREATE_S = 60;
const SHOWN_LINES = 10;

/** Reads something from each service, with the service's name before each line. */
async function gather(members: readonly StackMember[], read: (app: AppCore) => Promise<string[]>): Promise<string[]> {
  const each = members.map(async ({ name, handle }) =>
    (await read(containerApp(handle))).map((line) => `${name} | ${line}`)
  );
  return (await Promise.all(each)).flat();
}

function stackApp(stack: Stack, members: readonly StackMember[]): AppCore & Pick<App, "containers"> {
  const lasting = members.filter(({ isAwaitedJob }) => !isAwaitedJob);
  const rank = ({ underTest, mayExit, state }: StackMember): number =>
    Number(underTest && state.running) * 2 + Number(!mayExit);
  const main = lasting.toSorted((a, b) => rank(b) - rank(a))[0] ?? members[0]!;
  return {
    exec: containerApp(main.handle).exec,
    containers: lasting.map(({ name, handle, state }) => ({ ...containerApp(handle), name, program: state.program })),
    state: (signal) => stack.state(signal),
    // No one command waits for any of several containers, so the caller polls the state.
    waitForEnd: () => Promise.resolve(),
    async followLog(options) {
      await allFinished(members.map(({ handle }) => handle.followLog(options)));
    },
    lastLines: (count, signal) => gather(members, (app) => app.lastLines(count, signal)),
    processes: (signal) => gather(members, (app) => app.processes(signal)),
  };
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

function udpSocketOf(
  members: readonly StackMember[],
  { hostPort, engine }: { hostPort: number; engine: Engine },
): UdpSocket {
  const { asked, port } = behind(members, { hostPort, protocol: "udp" });
  if (!asked) throw new CertainFailure(`no service of the stack publishes port ${hostPort}/udp`);
  const address = (): Promise<Address> => Promise.try(udpAddress, engine, { host: "127.0.0.1", port: hostPort });
  return { container: containerApp(asked.handle), port, address };
}

/** Adds to the addresses of a host port a way to ask the container that is behind it. */
function witnessed(
  addresses: readonly Address[],
  { members, hostPort, engine }: { members: readonly StackMember[]; hostPort: number; engine: Engine },
): Address[] {
  const { owner, asked, port } = behind(members, { hostPort, protocol: "tcp" });
  return withWitness(addresses, {
    published: owner !== undefined,
    async isListening(signal) {
      const ip = engine.connection || engine.rootless ? undefined : (await owner?.handle.state(signal))?.ip;
      if (ip) return (await probeAny([{ host: ip, port }], signal)).ok;
      return asked && await listensOn(containerApp(asked.handle), { port, loopbackCounts: !owner, signal });
    },
  });
}

/** Runs the project's test stack with podman-compose, under a name of its own. */
export class ComposeBackend implements Backend {
  readonly volumes = [];
  #cleanup = new AsyncDisposableStack();
  #names: readonly string[] = [];
  #isKept = false;

  async #create(
    launch: Launch,
    { project, document, dir, services }: PrivateStack & { project: string },
  ): Promise<void> {
    const { subject: { engine, registry, pull = "missing" }, spec } = launch;
    // Pulling may rightly take any time, so it comes before the deadline.
    const images = services.flatMap(({ image }) => image ? [{ reference: image }] : []);
    await new ParentPuller(pull, registry).pull(images, { engine, arch: engine.arch });
    const seconds = Math.max(spec.wait, LEAST_CREATE_S);
    const wait = { deadline: performance.now() + seconds * 1000, signal: engine.session.signal };
    const isBuilt = sections(document.services).some(([, { build }]) => build);
    const finished = await until(
      isBuilt ? { ...wait, deadline: Infinity } : wait,
      (signal) => composeCreate(engine, { project, document, dir, signal }),
    );
    if (!finished) throw new Failure(`podman-compose did not create the stack within ${seconds} s`);
    // Its exit code says nothing: some versions exit 0 when a service fails.
    const created = (await findResources(engine, project)).map(({ name }) => name);
    const missing = services.find(({ container }) => !created.includes(container));
    if (missing) {
      throw new Failure(`podman-compose did not create the service ${missing.name}:`, { details: finished.tail });
    }
  }

  async start(launch: Launch): Promise<App> {
    await this.removeApp();
    const { subject, subject: { engine }, spec } = launch;
    const { signal, workspace } = engine.session;
    // Other tools find a test's containers by `cit` and the image's name. compose allows no dot in a project's.
    const project = workspace.name(`${subject.project.name.replaceAll(".", "_")}-cit-stack`);
    const file = privateStack(subject, project);
    const reach = this.#cleanup.use(new Reach(engine));
    await reach.checkFree(reachedPorts(spec, "tcp"));
    // `down` leaves networks, and knows nothing of a half-finished `up`.
    const everything = async (): ReturnType<typeof findResources> =>
      (await findResources(engine, project)).filter(({ name }) => new RegExp(`${project}(_|$)`).test(name));
    this.#cleanup.defer(() =>
      this.#isKept ? undefined : cleanUp(engine.session, async () => removeResources(engine, await everything()))
    );

    await this.#create(launch, { ...file, project });
    this.#names = file.services.map(({ container }) => container);
    const stack = new Stack(engine, file.services);
    await stack.start({ seconds: spec.wait, signal }).catch(async (error: unknown) => {
      if (!(error instanceof Failure)) throw error;
      const lines = await gather(await stack.members(signal), (app) => app.lastLines(SHOWN_LINES, signal));
      throw retold(error, { details: [...error.details, ...lines] });
    });
    const members = await stack.members(signal);
    const sharing = members.filter(({ state }) => graceFor(state.annotations) > 0);
    this.#cleanup.defer(async () => {
      if (!this.#isKept) {
        await Promise.allSettled(
          sharing.map(({ container, state }) =>
            removeContainers(engine, ["--depend", container], graceFor(state.annotations))
          ),
        );
      }
    });
    return {
      ...stackApp(stack, members),
      addresses: async (hostPort) => witnessed(await reach.onHost(hostPort), { members, hostPort, engine }),
      udpSocket: (hostPort) => udpSocketOf(members, { hostPort, engine }),
    };
  }

  async removeApp(): Promise<void> {
    const cleanup = this.#cleanup;
    [this.#cleanup, this.#names] = [new AsyncDisposableStack(), []];
    await cleanup.disposeAsync();
  }

  keep(): readonly string[] {
    this.#isKept = this.#names.length > 0;
    return this.#names;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.removeApp();
  }
}
