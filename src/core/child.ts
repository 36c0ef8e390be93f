import { Failure, messageOf } from "./errors.ts";
import { log } from "./log.ts";
import { sharedEnvironment, which } from "./system.ts";
import { shellQuote } from "./text.ts";

const KILL_AFTER_MS = 5000;

/** The words that make a command run as root, such as `["doas"]`. Empty when none are needed. */
export type Privilege = readonly string[];

/** How to start a program. */
export interface SpawnOptions {
  readonly cwd?: string;
  /** Changes to the inherited environment; undefined removes a variable. Never secrets: they may reach argv. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly privilege?: Privilege;
  /** The signal that asks the program to stop. */
  readonly stopSignal?: Deno.Signal;
  /** Whether a Ctrl-C may reach the program directly. Such a program starts several times faster. */
  readonly interruptible?: boolean;
  /** Whether the caller writes to the program's stdin. Otherwise it is empty. */
  readonly stdin?: boolean;
  /** Whether the program gets dbuild's own stdin, stdout, stderr and terminal. */
  readonly attached?: boolean;
}

/** A running program. */
export interface Child {
  readonly process: Deno.ChildProcess;
  /** Asks it to stop, kills it if it will not, and waits for its end. */
  stop(): Promise<void>;
}

function withPrivilege(argv: readonly string[], { privilege = [], env = {} }: SpawnOptions): string[] {
  // doas and sudo drop the environment, so it travels as arguments of env(1).
  const assignments = Object.entries(env).flatMap(([name, value]) => value === undefined ? [] : [`${name}=${value}`]);
  return [...privilege, ...(privilege.length > 0 && assignments.length > 0 ? ["env", ...assignments] : []), ...argv];
}

function environment(changes: SpawnOptions["env"]): Record<string, string> {
  const merged = Object.entries({ ...sharedEnvironment(), ...changes });
  return Object.fromEntries(merged.filter((entry): entry is [string, string] => entry[1] !== undefined));
}

/** Sends a signal to a process, or to a group by its negative id, as root if need be. */
export async function sendSignal(pid: number, signal: Deno.Signal, privilege: Privilege): Promise<void> {
  try {
    Deno.kill(pid, signal);
  } catch (error) {
    if (!(error instanceof Deno.errors.PermissionDenied) || privilege.length === 0) return;
    await spawn(["kill", "-s", signal.slice("SIG".length), "--", String(pid)], { privilege }).process.output();
  }
}

/** Some versions of doas stay on as the parent and pass no signal down, so it must go to their child. */
async function behindDoas(pid: number): Promise<number> {
  const { stdout } = await spawn(["ps", "-A", "-o", "pid=", "-o", "ppid=", "-o", "comm="]).process.output();
  const table = new TextDecoder().decode(stdout);
  const isDoas = new RegExp(`^ *${pid} +\\d+ +doas$`, "m").test(table);
  return isDoas && Number(new RegExp(`^ *(\\d+) +${pid} `, "m").exec(table)?.[1]) || pid;
}

/** The one place that starts programs: from an argv array, never through a shell's parsing. */
export function spawn(argv: readonly string[], options: SpawnOptions = {}): Child {
  const { privilege = [], stopSignal = "SIGTERM", attached } = options;
  const [program = "", ...args] = withPrivilege(argv, options);
  log.debug(`$ ${[program, ...args].map(shellQuote).join(" ")}`);
  // In a session of its own, a child hears of Ctrl-C only from us. doas and sudo need the terminal to ask on.
  const detached = privilege.length === 0 && !options.interruptible && !attached;
  let process: Deno.ChildProcess;
  try {
    process = new Deno.Command(program, {
      args,
      cwd: options.cwd,
      clearEnv: true,
      env: environment(options.env),
      detached,
      stdin: attached ? "inherit" : options.stdin ? "piped" : "null",
      stdout: attached ? "inherit" : "piped",
      stderr: attached ? "inherit" : "piped",
    }).spawn();
  } catch (error) {
    throw new Failure(
      which(program) ? `cannot start ${program}: ${messageOf(error)}` : `${program} is not installed, or not on PATH`,
    );
  }

  let running = true;
  const ended = process.status.then(() => {
    running = false;
  });

  return {
    process,
    async stop(): Promise<void> {
      if (!running) return;
      const target = detached ? -process.pid : privilege.length > 0 ? await behindDoas(process.pid) : process.pid;
      const timer = setTimeout(() => sendSignal(target, "SIGKILL", privilege), KILL_AFTER_MS);
      await sendSignal(target, stopSignal, privilege);
      await ended;
      clearTimeout(timer);
    },
  };
}
