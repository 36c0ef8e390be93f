import type { Privilege } from "../core/child.ts";
import { Failure } from "../core/errors.ts";
import { type Finished, run, type RunOptions, stdoutOf, type Stream } from "../core/process.ts";
import { maskSecrets } from "../core/secrets.ts";
import { splitOnce } from "../core/text.ts";

const NO_SUCH_JAIL = 66;
const TIMEOUT_MS = 600_000;
const LARGEST_STDERR = 9 * 1024 * 1024;
const COLOUR = String.raw`(?:\x1b\[[0-9;]*m)*`;
/** One of the lines that AppJail itself writes to stderr. */
const LOG_LINE = new RegExp(
  String.raw`${COLOUR}\[\d+:\d\d:\d\d\]${COLOUR} \[ ${COLOUR}(?:debug|info|warn|error)${COLOUR} +\].*\n?`,
  "g",
);
// AppJail logs the script too, so the script must not hold the line that it prints.
const START_LINE = "dbuild-command-starts\n";
const ANNOUNCE_AND_RUN = 'printf "dbuild-%s-starts\\n" command >&2; exec "$@"';

/** What to run in a jail. */
export interface JailRequest {
  /** The ID or name of an image in root's container storage. */
  readonly image: string;
  readonly templateFile: string;
  readonly env: Readonly<Record<string, string>>;
  readonly mounts: readonly JailMount[];
}

/** A folder or file of the host, mounted in a jail. */
export interface JailMount {
  readonly source: string;
  readonly target: string;
  readonly readOnly: boolean;
  /** Whether it stands for a new volume, which starts with the image's files. A user's own folder must not get them. */
  readonly isVolume: boolean;
}

interface JailOutput {
  readonly signal: AbortSignal;
  onText(text: string, stream: Stream): void;
}

/** Quotes a word within the value of an AppJail option, which AppJail splits at spaces. */
function optionWord(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `"${word.replace(/["\\]/g, "\\$&")}"`;
}

/** A jail that runs an OCI image. */
export class Jail {
  constructor(readonly name: string, private readonly privilege: Privilege) {}

  #appjail(args: readonly string[], options: RunOptions): Promise<Finished> {
    return run(["appjail", ...args], {
      privilege: this.privilege,
      // AppJail pages its logs even into a pipe.
      env: { PAGER: "cat", ENABLE_DEBUG: "0", ENABLE_COLORS: "0" },
      timeoutMs: TIMEOUT_MS,
      ...options,
    });
  }

  /** Starts the image's process in the background. This succeeds even if the process dies at once. */
  async start({ image, templateFile, env, mounts }: JailRequest, signal: AbortSignal): Promise<void> {
    const fstab = mounts.map(({ source, target, readOnly, isVolume }) =>
      `fstab=${optionWord(source)} ${optionWord(target)} ${isVolume ? "<pseudofs>" : "nullfs"}${readOnly ? " ro" : ""}`
    );
    // Setting a time zone fails on an image that has /etc/localtime.
    const options = [`template=${templateFile}`, "notzdata", ...fstab].flatMap((option) => ["-o", option]);
    const variables = Object.entries(env).flatMap(([name, value]) => ["-e", `${name}=${value}`]);
    const args = ["oci", "run", "-d", ...variables, ...options, image, this.name];
    stdoutOf("start the jail", await this.#appjail(args, { signal, graceMs: 10_000 }));
  }

  /** Whether the image's process lives. `appjail status` would only say that the jail does. */
  async isAlive(signal: AbortSignal): Promise<boolean> {
    const finished = await this.#appjail(["oci", "get-pid", this.name], { signal });
    return /^\d+$/.test(stdoutOf("ask for the jail's process", finished).trim());
  }

  /**
   * Runs a command in the image's environment, and passes on only what the command itself prints. appjail.conf can
   * turn on debug lines, which repeat the command over any number of lines; so the command says where it starts.
   */
  async exec(argv: readonly string[], options: JailOutput & { asRoot?: boolean }): Promise<Finished> {
    let stderr = "";
    const user = options.asRoot ? ["-u", "root"] : [];
    const args = ["oci", "exec", ...user, this.name, "/bin/sh", "-c", ANNOUNCE_AND_RUN, "sh", ...argv];
    const finished = await this.#appjail(args, {
      signal: options.signal,
      onText(text, stream) {
        if (stream === "stdout") return options.onText(text, stream);
        stderr += text;
        if (stderr.length > LARGEST_STDERR) throw new Failure("the command printed more than the limit of 8 MiB");
      },
    });
    const [before, own] = splitOnce(stderr, START_LINE);
    // On a stopped jail AppJail exits 0, although it has run nothing.
    if (own === undefined) {
      const details = maskSecrets(before).split("\n").filter((line) => line && !line.includes("Executing:")).slice(-5);
      throw new Failure(`cannot run /bin/sh in the jail (exit code ${finished.code})`, { details });
    }
    options.onText(own.replace(LOG_LINE, ""), "stderr");
    return finished;
  }

  /** Reads the process's log, passing `tailArgs` to tail(1). AppJail's own messages, on stderr, are left out. */
  async tailLog(tailArgs: readonly string[], { signal, onText }: JailOutput): Promise<void> {
    const folder = `jails/${this.name}/container`;
    const { stdout } = await this.#appjail(["logs", "list", "-H", "-p", folder], { signal });
    const newest = stdout.split("\n").map((line) => line.trim()).filter(Boolean).sort().at(-1);
    if (!newest) return;
    await this.#appjail(["logs", "tail", `${folder}/${newest}`, ...tailArgs], {
      signal,
      timeoutMs: undefined,
      onText: (text, stream) => stream === "stdout" ? onText(text, stream) : undefined,
    });
  }

  /** Stops and destroys it, and removes its logs, which would outlive it. */
  async destroy(): Promise<void> {
    const { name } = this;
    for (const args of [["stop", name], ["jail", "destroy", "-f", name], ["logs", "remove", `jails/${name}`]]) {
      const finished = await this.#appjail(args, {});
      if (finished.code !== NO_SUCH_JAIL) stdoutOf(`remove the jail ${name}`, finished);
    }
  }
}

/** A jail template. It replaces AppJail's default one, so it must restate what that holds. */
export function jailTemplate(parameters: readonly string[]): string {
  const scripts = ['exec.start: "/bin/sh /etc/rc"', 'exec.stop: "/bin/sh /etc/rc.shutdown jail"'];
  // AppJail drops a last line that has no newline.
  return [...scripts, "mount.devfs", "persist", ...parameters, ""].join("\n");
}
