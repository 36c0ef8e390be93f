import type { Privilege } from "../core/child.ts";
import { type Finished, run, type RunOptions, stdoutOf } from "../core/process.ts";

const NO_SUCH_JAIL = 66;
const TIMEOUT_MS = 600_000;

/** What to run in a jail. */
export interface JailRequest {
  /** An image in root's container storage. */
  readonly image: string;
  readonly templateFile: string;
  readonly env: Readonly<Record<string, string>>;
  readonly mounts: readonly { readonly source: string; readonly target: string; readonly readOnly: boolean }[];
}

/** Quotes a word within the value of an AppJail option, which AppJail splits at spaces. */
function optionWord(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `"${word.replace(/["\\]/g, "\\$&")}"`;
}

/** A jail that runs an OCI image. */
export class Jail {
  constructor(readonly name: string, private readonly privilege: Privilege) {}

  #appjail(args: readonly string[], options: RunOptions): Promise<Finished> {
    // AppJail pages its logs even into a pipe.
    return run(["appjail", ...args], {
      privilege: this.privilege,
      env: { PAGER: "cat" },
      timeoutMs: TIMEOUT_MS,
      ...options,
    });
  }

  /** Starts the image's process in the background. This succeeds even if the process dies at once. */
  async start({ image, templateFile, env, mounts }: JailRequest, signal: AbortSignal): Promise<void> {
    const fstab = mounts.map(({ source, target, readOnly }) =>
      `fstab=${optionWord(source)} ${optionWord(target)} <pseudofs>${readOnly ? " ro" : ""}`
    );
    const options = [`template=${templateFile}`, "tzdata=UTC", ...fstab].flatMap((option) => ["-o", option]);
    const variables = Object.entries(env).flatMap(([name, value]) => ["-e", `${name}=${value}`]);
    const args = ["oci", "run", "-d", ...variables, ...options, `containers-storage:${image}`, this.name];
    stdoutOf("start the jail", await this.#appjail(args, { signal, graceMs: 10_000 }));
  }

  /** Whether the image's process lives. `appjail status` would only say that the jail does. */
  async isAlive(signal: AbortSignal): Promise<boolean> {
    return /^\d+$/.test(
      stdoutOf("ask for the jail's process", await this.#appjail(["oci", "get-pid", this.name], { signal })).trim(),
    );
  }

  /** Runs a command in the image's environment. On a stopped jail this exits 0 without running it. */
  exec(argv: readonly string[], options: RunOptions & { asRoot?: boolean }): Promise<Finished> {
    return this.#appjail(["oci", "exec", ...(options.asRoot ? ["-u", "root"] : []), this.name, ...argv], options);
  }

  /** Reads the process's log, passing `tailArgs` to tail(1). */
  async tailLog(tailArgs: readonly string[], options: RunOptions): Promise<void> {
    const folder = `jails/${this.name}/container`;
    const { stdout } = await this.#appjail(["logs", "list", "-H", "-p", folder], { signal: options.signal });
    const newest = stdout.split("\n").map((line) => line.trim()).filter(Boolean).sort().at(-1);
    if (newest) await this.#appjail(["logs", "tail", `${folder}/${newest}`, ...tailArgs], options);
  }

  /** Stops and destroys it, and removes its logs, which would outlive it. */
  async destroy(): Promise<void> {
    for (
      const args of [["stop", this.name], ["jail", "destroy", "-f", this.name], [
        "logs",
        "remove",
        `jails/${this.name}`,
      ]]
    ) {
      const finished = await this.#appjail(args, {});
      if (finished.code !== NO_SUCH_JAIL) stdoutOf(`remove the jail ${this.name}`, finished);
    }
  }
}

/** A jail template. It replaces AppJail's default one, so it must restate what that holds. */
export function jailTemplate(parameters: readonly string[]): string {
  const defaults = [
    'exec.start: "/bin/sh /etc/rc"',
    'exec.stop: "/bin/sh /etc/rc.shutdown jail"',
    "mount.devfs",
    "persist",
  ];
  // AppJail drops a last line that has no newline.
  return [...defaults, ...parameters, ""].join("\n");
}
