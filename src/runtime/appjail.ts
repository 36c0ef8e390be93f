import { join, resolve } from "node:path";
import { Failure } from "../core/errors.ts";
import { LineSplitter, Tail } from "../core/lines.ts";
import { log } from "../core/log.ts";
import { sleep } from "../core/poll.ts";
import { run, stdoutOf } from "../core/process.ts";
import { cleanUp } from "../core/session.ts";
import { splitOnce, unique } from "../core/text.ts";
import { jailSettings } from "../core/labels.ts";
import { isHostPath, isWritable } from "../project/volumes.ts";
import { Jail, type JailMount, jailTemplate } from "../tools/appjail.ts";
import { ImageFiles } from "../tools/image_files.ts";
import { removing } from "../tools/podman/engine.ts";
import { jailParameters } from "../tools/sysctl.ts";
import { type Launch, reachedPorts, type Spec, type Subject } from "./spec.ts";
import { type App, type AppCore, type Backend, capture, joined, programOf } from "./backend.ts";
import { resolveMounts } from "./mounts.ts";
import { Reach } from "./reach.ts";

/** Gives the folder $1 the owner and mode of the folder $2. FreeBSD's chown has no --reference. */
const COPY_OWNER = `if [ -d "$2" ] && [ ! -L "$2" ]; then
  tar -cf - -C "$2" --numeric-owner --no-recursion . | tar -xpf - -C "$1" --numeric-owner
fi`;

const LOG_RETRY_MS = 250;

async function hostNetworkTemplate({ annotations }: Spec): Promise<string> {
  const known = await jailParameters();
  // AppJail refuses a parameter that the kernel lacks, where ocijail only warns.
  const isKnown = (parameter: string): boolean => {
    const [name] = splitOnce(parameter, ":");
    if (known?.includes(name) === false) log.warn(`this kernel has no jail parameter ${name}; it is left out`);
    return known?.includes(name) ?? true;
  };
  const parameters = unique(["allow.reserved_ports", "allow.socket_af", ...jailSettings(annotations)]).filter(isKnown);
  return jailTemplate(["ip4: inherit", "ip6: inherit", ...parameters.sort()]);
}

function jailApp(jail: Jail): AppCore {
  return {
    async exec(argv, options) {
      const outcome = joined(await capture((onText) => jail.exec(argv, { ...options, onText })));
      if (!await jail.isAlive(options.signal)) throw new Failure("the jail's process has exited");
      return outcome;
    },
    async state(signal) {
      const running = await jail.isAlive(signal);
      return { running, description: running ? "is running" : "exited" };
    },
    waitForEnd: () => Promise.resolve(),
    async followLog(options) {
      // The log file appears a moment after the start.
      for (;;) {
        await jail.tailLog(["-n", "+1", "-f"], options);
        await sleep(LOG_RETRY_MS, options.signal);
      }
    },
    async lastLines(count, signal) {
      const tail = new Tail(count);
      const lines = new LineSplitter((line) => tail.add(line));
      await jail.tailLog(["-n", String(count)], { signal, onText: (text) => lines.write(text) }).catch(() => {});
      lines.end();
      return tail.lines;
    },
    async processes(signal) {
      const { code, stdout } = await capture((onText) => jail.exec(["ps", "-A"], { signal, onText }));
      return code === 0 ? stdout.split("\n").filter(Boolean) : [];
    },
  };
}

/** Runs the image in a jail that shares the host's network. */
export class AppJailBackend implements Backend {
  readonly volumes = [];
  #app = new AsyncDisposableStack();

  /** A folder for a named volume. podman gives a new volume the owner and mode of its mount point, and AppJail does not. */
  async #volumeAt(target: string, { engine, image, reference }: Subject): Promise<string> {
    const folder = engine.session.workspace.folder("volume");
    await using files = new ImageFiles(engine, image?.id ?? reference);
    const asRoot = async (script: string, ...args: string[]): Promise<void> => {
      const options = { ...removing(), privilege: engine.privilege };
      stdoutOf("prepare a volume", await run(["sh", "-ec", script, "sh", folder, ...args], options));
    };
    this.#app.defer(() => cleanUp(engine.session, () => asRoot('rm -rf "$1"')));
    await asRoot(COPY_OWNER, join(await files.folder(), resolve("/", target)));
    return folder;
  }

  async #mounts(launch: Launch): Promise<JailMount[]> {
    const folders = new Map<string, string>();
    const mounts: JailMount[] = [];
    for (const volume of resolveMounts(launch)) {
      const { source, target } = volume;
      // The jail's own file system already lives for one test, as an anonymous volume would.
      if (!source) continue;
      if (!isHostPath(source) && !folders.has(source)) {
        folders.set(source, await this.#volumeAt(target, launch.subject));
      }
      const folder = folders.get(source);
      mounts.push({ source: folder ?? source, target, readOnly: !isWritable(volume), isVolume: folder !== undefined });
    }
    return mounts;
  }

  async start(launch: Launch): Promise<App> {
    await this.removeApp();
    const { subject: { engine, image, reference }, spec } = launch;
    const { workspace, signal } = engine.session;
    const reach = this.#app.use(new Reach(engine));
    await reach.checkFree(reachedPorts(spec, "tcp"));
    const mounts = await this.#mounts(launch);
    const jail = new Jail(workspace.name("jail"), engine.privilege);
    workspace.record("jails", jail.name);
    this.#app.defer(() => cleanUp(engine.session, () => jail.destroy()));
    const templateFile = workspace.write("template", await hostNetworkTemplate(spec));
    await jail.start({ image: image?.id ?? reference, templateFile, env: spec.env, mounts }, signal);
    const app = jailApp(jail);
    return {
      ...app,
      containers: [{ ...app, program: programOf(image) }],
      addresses: (port) => reach.onHost(port),
      udpSocket: (port) => ({ container: app, port, address: () => Promise.resolve({ host: "127.0.0.1", port }) }),
    };
  }

  async removeApp(): Promise<void> {
    const app = this.#app;
    this.#app = new AsyncDisposableStack();
    await app.disposeAsync();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.removeApp();
  }
}
