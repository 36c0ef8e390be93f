import { join } from "node:path";
import { Failure } from "../../core/errors.ts";
import { remove } from "../../core/files.ts";
import { Tail } from "../../core/lines.ts";
import { until } from "../../core/poll.ts";
import { type Finished, runAttached, type RunOptions } from "../../core/process.ts";
import { maskSecrets } from "../../core/secrets.ts";
import { cleanUp } from "../../core/session.ts";
import { entriesOf, type TarEntry } from "../../core/tar.ts";
import { writeAll } from "../../core/terminal.ts";
import { formatDuration } from "../../core/text.ts";
import { type ContainerState, graceFor, inspectContainers } from "./container_state.ts";
import {
  CREATING,
  type Engine,
  engineOptions,
  ownerFlag,
  pairFlags,
  podman,
  podmanOutput,
  removing,
  repeatFlag,
  UNLIMITED,
} from "./engine.ts";

/** What a container may do, in the words of a compose file. */
export interface Limits {
  readonly user?: string;
  readonly read_only?: boolean;
  readonly cap_add?: readonly string[];
  readonly cap_drop?: readonly string[];
  readonly tmpfs?: readonly string[];
}

/** The flags of `podman run` for some limits. */
export function limitFlags({ user, read_only, cap_add = [], cap_drop = [], tmpfs = [] }: Limits): string[] {
  return [
    ...user ? [`--user=${user}`] : [],
    ...read_only ? ["--read-only"] : [],
    ...repeatFlag("--cap-drop", cap_drop),
    ...repeatFlag("--cap-add", cap_add),
    ...repeatFlag("--tmpfs", tmpfs),
  ];
}

/** What to put in a container. */
export interface ContainerRequest extends Limits {
  readonly image: string;
  readonly entrypoint?: string;
  readonly command?: readonly string[];
  readonly annotations?: Readonly<Record<string, string>>;
  readonly env?: Readonly<Record<string, string>>;
  readonly volumes?: readonly string[];
  readonly network?: string;
  /** The values of `--publish`. */
  readonly publish?: readonly string[];
  /** The seconds that it gets to end by itself when it is removed. */
  readonly graceS?: number;
}

/** Removes containers, with their anonymous volumes. Missing ones are fine. */
export async function removeContainers(engine: Engine, names: readonly string[], graceS = 0): Promise<void> {
  if (names.length === 0) return;
  const args = ["rm", "--force", `--time=${graceS}`, "--volumes", "--ignore", ...names];
  podmanOutput(`remove ${names.join(", ")}`, await podman(engine, args, removing()));
}

/** The header and the rows of `podman top`. A script in a command line may have line breaks, which start no row. */
export function processRows(table: string): string[] {
  return table.split(/\n(?=\S+ +\d+ +[\d.]+ )/).map((row) => row.replaceAll("\n", " ").trimEnd());
}

/** A container, from before it is created until it is removed. */
export class Container implements AsyncDisposable {
  #graceS = 0;

  constructor(private readonly engine: Engine, readonly name: string = engine.session.workspace.name("probe")) {}

  #arguments(request: ContainerRequest): string[] {
    return [
      `--name=${this.name}`,
      ownerFlag(this.engine),
      "--pull=never",
      ...(request.entrypoint ? [`--entrypoint=${request.entrypoint}`] : []),
      ...limitFlags(request),
      ...(request.network ? [`--network=${request.network}`] : []),
      ...repeatFlag("--publish", request.publish ?? []),
      ...pairFlags("--annotation", request.annotations ?? {}),
      ...pairFlags("--env", request.env ?? {}),
      ...repeatFlag("--volume", request.volumes ?? []),
      request.image,
      ...request.command ?? [],
    ];
  }

  /** Creates it without starting it, to read its files. */
  async create(image: string, volumes: readonly string[] = []): Promise<void> {
    const args = ["create", ...this.#arguments({ image, volumes, network: "none", command: ["unused"] })];
    podmanOutput("create a container", await podman(this.engine, args, CREATING));
  }

  /** Starts it in the background. */
  async start(request: ContainerRequest): Promise<void> {
    this.#graceS = request.graceS ?? graceFor(request.annotations);
    // The file driver can be followed everywhere; journald, the default on some hosts, cannot.
    const args = ["run", "--detach", "--log-driver=k8s-file", ...this.#arguments(request)];
    podmanOutput("start the container", await podman(this.engine, args, CREATING));
  }

  #attach([verb = "", ...args]: readonly string[]): Promise<number> {
    const terminal = Deno.stdin.isTerminal() && Deno.stdout.isTerminal() ? ["--tty"] : [];
    return runAttached(["podman", verb, "--interactive", ...terminal, ...args], engineOptions(this.engine));
  }

  /** Runs it on the user's own streams, and returns its exit code. */
  runAttached(request: ContainerRequest): Promise<number> {
    // Process 1 may ignore a signal, so podman ends in its place and the container is then removed.
    return this.#attach(["run", "--sig-proxy=false", ...this.#arguments(request)]);
  }

  /** Runs a command in it on the user's own streams, and returns the exit code. */
  execAttached(argv: readonly string[]): Promise<number> {
    return this.#attach(["exec", this.name, ...argv]);
  }

  /** Starts it after another program has created it, or again after a stop. Any exit code is a result. */
  startCreated(): Promise<Finished> {
    return podman(this.engine, ["start", this.name], CREATING);
  }

  /** Sends it its stop signal, and kills it if it has not ended after `graceS`, or else its usual time. */
  async stop(graceS?: number): Promise<void> {
    const time = graceS === undefined ? [] : [`--time=${graceS}`];
    podmanOutput("stop the container", await podman(this.engine, ["stop", ...time, this.name]));
  }

  /** Runs its health check once, which podman does by itself only under systemd. Any exit code is a result. */
  checkHealth(signal: AbortSignal): Promise<Finished> {
    return podman(this.engine, ["healthcheck", "run", this.name], { signal });
  }

  /** Starts a command that will end by itself. Any exit code is a result, and is podman's own. */
  launch(request: ContainerRequest): Promise<Finished> {
    // A limit in containers.conf would make podman drop the start of the log.
    const args = ["run", "--detach", "--log-driver=k8s-file", "--log-opt=max-size=1g", ...this.#arguments(request)];
    return podman(this.engine, args, CREATING);
  }

  /** Waits for its end, and reads its output from the log, since FreeBSD's conmon can cut off an attached stream. */
  async collect({ signal, onText }: Required<Pick<RunOptions, "signal" | "onText">>): Promise<{ code: number }> {
    const code = parseInt(podmanOutput("wait for the command", await this.wait(signal)));
    podmanOutput("read the command's output", await podman(this.engine, ["logs", this.name], { signal, onText }));
    return { code };
  }

  async state(signal: AbortSignal): Promise<ContainerState> {
    const [state] = await inspectContainers(this.engine, { names: [this.name], signal });
    if (!state) throw new Failure(`the container ${this.name} is gone`);
    return state;
  }

  exec(argv: readonly string[], options: RunOptions & { user?: string }): Promise<Finished> {
    const user = options.user ? [`--user=${options.user}`] : [];
    const args = ["exec", ...user, this.name, ...argv];
    return podman(this.engine, args, { ...UNLIMITED, interruptible: true, ...options });
  }

  /** Returns when it has stopped. podman then prints its exit code. */
  wait(signal: AbortSignal): Promise<Finished> {
    return podman(this.engine, ["wait", "--interval=100ms", this.name], { ...UNLIMITED, signal });
  }

  /** Streams its log from the start, until it stops. */
  async followLog(options: Pick<RunOptions, "onText" | "signal">): Promise<void> {
    await podman(this.engine, ["logs", "--follow", this.name], { ...UNLIMITED, ...options });
  }

  /** The end of its log. What was read before the time ran out is still worth showing. */
  async lastLines(count: number, signal: AbortSignal): Promise<string[]> {
    const tail = new Tail(count);
    const onLine = (line: string): void => tail.add(line);
    await podman(this.engine, ["logs", `--tail=${count}`, this.name], { signal, onLine }).catch(() => {});
    return tail.lines;
  }

  /** The paths that it has added outside its volumes. */
  async addedPaths(): Promise<string[]> {
    const finished = await podman(this.engine, ["diff", "--format=json", this.name]);
    return JSON.parse(podmanOutput("list the container's changes", finished)).added ?? [];
  }

  /** Its process table; empty when it has stopped. */
  async processes(signal: AbortSignal): Promise<string[]> {
    const { code, stdout } = await podman(this.engine, ["top", this.name], { signal });
    return code === 0 ? processRows(stdout) : [];
  }

  /** The entries under one path, with links resolved inside the container. There are none if it has no such path. */
  async *entriesAt(path: string): AsyncGenerator<TarEntry> {
    const folder = this.engine.session.workspace.folder("copy");
    try {
      // Through a file, so that a reader which is slower than podman does not fill the memory.
      using file = Deno.openSync(join(folder, "path.tar"), { create: true, read: true, write: true });
      const onBytes = (bytes: Uint8Array): void => writeAll(file, bytes);
      const finished = await podman(this.engine, ["cp", `${this.name}:${path}`, "-"], { onBytes });
      if (finished.code !== 0 && /could not be found|not a directory/.test(finished.tail.join("\n"))) return;
      podmanOutput(`read ${path} from the image`, finished);
      yield* entriesOf(Deno.openSync(join(folder, "path.tar")).readable, path);
    } finally {
      remove(folder);
    }
  }

  /** Writes its whole file system as a tar archive on this machine. */
  async export(path: string): Promise<void> {
    podmanOutput("export the image", await podman(this.engine, ["export", `--output=${path}`, this.name], UNLIMITED));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return cleanUp(this.engine.session, () => removeContainers(this.engine, [this.name], this.#graceS));
  }
}

/** Runs `/bin/sh` in a container of its own, with the request's command as its arguments. Any exit code is a result. */
export async function runScript(engine: Engine, request: ContainerRequest): Promise<Finished> {
  await using container = new Container(engine);
  const launched = await container.launch({ ...request, entrypoint: "/bin/sh" });
  if (launched.code !== 0) return launched;
  const text = { stdout: "", stderr: "" };
  const { timeoutMs = Infinity } = engineOptions(engine);
  const ended = await until(
    { deadline: performance.now() + timeoutMs, signal: engine.session.signal },
    (signal) => container.collect({ signal, onText: (piece, stream) => text[stream] += piece }),
  );
  if (!ended) throw new Failure(`a script in ${request.image} did not finish in ${formatDuration(timeoutMs)}`);
  return { stdout: text.stdout, tail: maskSecrets(text.stderr).split("\n").filter(Boolean), ...ended };
}
