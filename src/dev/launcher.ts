import { allFinished, inBackground } from "../core/concurrency.ts";
import { LineSplitter } from "../core/lines.ts";
import { log } from "../core/log.ts";
import { sleep } from "../core/poll.ts";
import { isHostPath } from "../project/volumes.ts";
import { runsOnFreeBsd } from "../tools/podman/engine.ts";
import { createVolume } from "../tools/podman/volumes.ts";
import { ComposeBackend } from "../runtime/compose.ts";
import { resolveMounts } from "../runtime/mounts.ts";
import { containerRequest } from "../runtime/podman.ts";
import { baseUrlOf } from "../runtime/probes/tcp.ts";
import { lastingVolumes } from "../runtime/volumes.ts";
import { resolveSpec, type Spec, type Subject } from "../runtime/spec.ts";
import type { PublishedPort } from "../tools/podman/container_state.ts";
import { Container, type ContainerRequest } from "../tools/podman/containers.ts";
import { containerKind, volumeName, volumePrefix } from "./names.ts";
import { addressesOf, bindPorts, jailAddressesOf, portsToPublish, publishFlags, unmapped } from "./ports.ts";

/** Its data lasts, so the app gets time to write it. */
const GRACE_S = 5;
const STACK_POLL_MS = 1000;

/** An app that runs for a person to try. */
export interface Launched extends AsyncDisposable {
  /** What to open, one line for each port. */
  readonly addresses: readonly string[];
  /** Absent for a stack. */
  readonly container?: Container;
  /** Passes its log on until it has ended. Returns what went wrong, if anything did. */
  follow(onLine: (line: string) => void, signal: AbortSignal): Promise<string | undefined>;
}

/** The request of a test, with volumes that last. */
async function requestFor(subject: Subject, spec: Spec): Promise<ContainerRequest> {
  const { engine, project: { dir } } = subject;
  const mounts = resolveMounts({ subject, spec: { ...spec, volumes: lastingVolumes({ subject, spec }) } });
  const volumes = await allFinished(mounts.map(async (volume) => {
    if (isHostPath(volume.source!)) return volume;
    // One volume may be mounted at several paths.
    const name = volumeName(subject, mounts.find(({ source }) => source === volume.source)!.target);
    await createVolume(engine, name, { dir });
    return { ...volume, source: name };
  }));
  return containerRequest({ subject, spec }, volumes);
}

function newContainer(subject: Subject, role: "app" | "command"): Container {
  const { engine } = subject;
  return new Container(engine, engine.session.workspace.name(containerKind(volumePrefix(subject), role)));
}

/** Runs a command on the user's own streams, with the app's volumes. Without one, it runs that of the test. */
export async function runInImage(subject: Subject, command: readonly string[]): Promise<number> {
  const spec = resolveSpec(subject, {});
  await using container = newContainer(subject, "command");
  // An init such as s6's would start the app, and ignore the command.
  const start = command.length > 0 ? { entrypoint: JSON.stringify(command) } : { command: spec.command };
  return await container.runAttached({ ...await requestFor(subject, spec), ...start });
}

async function followContainer(
  container: Container,
  { onLine, signal }: { onLine(line: string): void; signal: AbortSignal },
): Promise<string | undefined> {
  const lines = { stdout: new LineSplitter(onLine), stderr: new LineSplitter(onLine) };
  const seen = { stdout: 0, stderr: 0 };
  await container.followLog({
    signal,
    onText(text, stream) {
      seen[stream] += text.length;
      lines[stream].write(text);
    },
  });
  // A followed log may lack its last lines, which tell why the app has ended.
  const { code } = await container.collect({
    signal,
    onText(text, stream) {
      lines[stream].write(text.slice(Math.max(seen[stream], 0)));
      seen[stream] -= text.length;
    },
  });
  Object.values(lines).forEach((splitter) => splitter.end());
  return code === 0 ? undefined : `exited with code ${code}`;
}

/** A stack's file says which ports are published, and its volumes go with it. */
async function launchStack(subject: Subject, spec: Spec): Promise<Launched> {
  await using cleanup = new AsyncDisposableStack();
  const backend = cleanup.use(new ComposeBackend(subject.engine, subject.project.name));
  const app = await backend.start({ subject, spec: { ...spec, puid: false } });
  const { port } = spec;
  // On FreeBSD, only a container's address is sure.
  const direct = port && await runsOnFreeBsd(subject.engine) ? backend.addressBehind(port) : undefined;
  const owned = cleanup.move();
  return {
    addresses: port ? [`${baseUrlOf(direct ?? { host: "127.0.0.1", port }, spec)}/`] : [],
    async follow(onLine, signal): Promise<string> {
      const lines = new LineSplitter(onLine);
      inBackground(app.followLog({ signal, onText: (text) => lines.write(text) }));
      for (;;) {
        const { running, description } = await app.state(signal);
        if (!running) return description;
        await sleep(STACK_POLL_MS, signal);
      }
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** Starts an app as its test would. Each start has the same ports as the one before. */
export class Launcher {
  #bindings: readonly PublishedPort[] = [];

  constructor(private readonly address: string) {}

  async launch(subject: Subject): Promise<Launched> {
    const spec = resolveSpec(subject, {});
    if (spec.compose) return await launchStack(subject, spec);
    const { address } = this;
    const request = await requestFor(subject, spec);
    const isOnHost = request.network === "host";
    if (isOnHost) log.warn("DBUILD_TEST_NETWORK is host, so the app itself decides who can reach it");
    const { signal } = subject.engine.session;
    const ports = portsToPublish(subject, spec);
    const bindings = isOnHost ? [] : await bindPorts(ports, { address, earlier: this.#bindings, signal });
    await using cleanup = new AsyncDisposableStack();
    const container = cleanup.use(newContainer(subject, "app"));
    await container.start({ ...request, publish: publishFlags(bindings, address), graceS: GRACE_S });
    this.#bindings = bindings;
    const { ip } = await runsOnFreeBsd(subject.engine) ? await container.state(signal) : {};
    const owned = cleanup.move();
    return {
      addresses: ip
        ? jailAddressesOf(bindings, { address, ip, spec })
        : addressesOf(isOnHost ? unmapped(ports) : bindings, { address, spec }),
      container,
      follow: (onLine, signal) => followContainer(container, { onLine, signal }),
      [Symbol.asyncDispose]: () => owned.disposeAsync(),
    };
  }
}
