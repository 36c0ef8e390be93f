import { allFinished } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { cleanUp } from "../../core/session.ts";
import { composeUp } from "../../tools/podman/compose.ts";
import { Container, inspectContainers } from "../../tools/podman/containers.ts";
import type { Engine } from "../../tools/podman/engine.ts";
import { findResources, removeResources } from "../../tools/podman/leftovers.ts";
import type { Spec, Subject } from "../spec.ts";
import type { App, AppState, Backend } from "./backend.ts";
import { containerApp, describeState } from "./podman.ts";
import { Reach } from "./reach.ts";
import { privateStack, type StackService } from "./stack_file.ts";

async function stackState(
  engine: Engine,
  { services, signal }: { services: readonly StackService[]; signal: AbortSignal },
): Promise<AppState> {
  const states = await inspectContainers(engine, { names: services.map(({ container }) => container), signal });
  for (const [index, state] of states.entries()) {
    const { name, oneShot } = services[index]!;
    if (oneShot && (state.running || state.status === "exited" && state.exitCode === 0)) continue;
    if (!state.running) {
      return { running: false, description: `lost its service ${name}, which ${describeState(state).description}` };
    }
  }
  // A helper may crash until its database is up. The image under test may not.
  const restarted = services.find(({ underTest }, index) => underTest && states[index]!.restarts > 0);
  if (restarted) {
    return { running: false, description: `lost its service ${restarted.name}, which crashed and was restarted` };
  }
  return { running: true, description: "is running" };
}

function stackApp(
  engine: Engine,
  services: readonly StackService[],
): Omit<App, "addresses" | typeof Symbol.asyncDispose> {
  const parts = services.map((service) => ({
    ...service,
    app: containerApp(new Container(engine, service.container)),
  }));
  const main = parts.find(({ underTest }) => underTest) ?? parts.find(({ oneShot }) => !oneShot) ?? parts[0]!;
  const gather = async (read: (app: typeof main.app) => Promise<string[]>): Promise<string[]> =>
    (await Promise.all(parts.map(async ({ name, app }) => (await read(app)).map((line) => `${name} | ${line}`))))
      .flat();
  return {
    exec: main.app.exec,
    state: (signal) => stackState(engine, { services, signal }),
    // No one command waits for any of several containers, so the caller polls the state.
    waitForEnd: () => Promise.resolve(),
    followLog: async (options) => void await allFinished(parts.map(({ app }) => app.followLog(options))),
    lastLines: (count, signal) => gather((app) => app.lastLines(count, signal)),
    processes: (signal) => gather((app) => app.processes(signal)),
  };
}

/** Runs the project's test stack with podman-compose, under a name of its own. */
export class ComposeBackend implements Backend {
  constructor(private readonly subject: Subject, private readonly spec: Spec) {}

  async start(): Promise<App> {
    const { subject: { engine }, spec: { port } } = this;
    const project = engine.session.workspace.name("stack");
    const { document, dir, services } = privateStack(this.subject, project);
    await using held = new AsyncDisposableStack();
    const reach = held.use(new Reach(engine));
    const addresses = port ? await reach.claimHostPort(port, { published: true }) : [];
    // `down` leaves networks, and knows nothing of a half-finished `up`.
    const everything = async (): ReturnType<typeof findResources> =>
      (await findResources(engine, project)).filter(({ name }) => new RegExp(`${project}(_|$)`).test(name));
    held.defer(() => cleanUp(engine.session, async () => removeResources(engine, await everything())));

    // Its exit code says nothing: it is 0 when a service fails to start.
    const { tail } = await composeUp(engine, { project, document, dir });
    const created = (await everything()).map(({ name }) => name);
    const missing = services.find(({ container }) => !created.includes(container));
    if (missing) throw new Failure(`podman-compose did not create the service ${missing.name}:`, { details: tail });
    const app = stackApp(engine, services);
    const state = await app.state(engine.session.signal);
    if (state.description.endsWith("is created")) {
      throw new Failure(`${state.description} but did not start:`, { details: tail });
    }
    const owned = held.move();
    return { ...app, addresses: () => Promise.resolve(addresses), [Symbol.asyncDispose]: () => owned.disposeAsync() };
  }

  async [Symbol.asyncDispose](): Promise<void> {}
}
