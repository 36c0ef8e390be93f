/** A process in a container. */
export interface Process {
  readonly pid: number;
  readonly parent: number;
  readonly line: string;
}

const SHELL = String.raw`^(\S*/)?(ba|da|a)?sh( -\w+)* `;
const WAITS = String.raw`(exec )?(\S*/)?(sleep [\w.]+|tail -[fF] /dev/null)`;
const INIT = new RegExp(String.raw`${SHELL}\S*/(rc\.)?init( |$)`);
const SET_UP = /\/(cont-init|init|custom)\.d\/|\bs6-rc(-compile|-init)? /;
const IDLE = new RegExp(
  String.raw`^${WAITS}$|${SHELL}(while (:|true); do )?${WAITS}( & wait)?(; done)?$|` +
    String.raw`^(\S*/)?(pause|catatonit|tini|dumb-init|podman-init|s6-[\w-]+)\b|(^|/)rcd -F`,
);

/** FreeBSD runs such a helper beside a sandboxed program: `tail: system.fileargs (tail)`. */
const CASPER_HELPER = /^\S+: system\.\w+( \(\S+\))?$/;

/** How long a container must have run, or only waited, before that counts as evidence, in seconds. */
const PATIENCE_S = 5;

/** Reads the lines of `processes.sh`, without Casper's helpers and the shells that printed them. */
export function parseProcesses(lines: readonly string[], self: number): Process[] {
  const all = lines.flatMap((text) => {
    const [, pid, parent, line = ""] = /^\s*(\d+)\s+(\d+)\s+(\S.*)$/.exec(text.trimEnd()) ?? [];
    return pid && !line.endsWith("<defunct>") && !CASPER_HELPER.test(line)
      ? [{ pid: Number(pid), parent: Number(parent), line }]
      : [];
  });
  const wrapper = all.find(({ pid }) => pid === all.find(({ pid }) => pid === self)?.parent);
  const ours = new Set([wrapper?.pid ?? self]);
  for (const pid of ours) for (const child of all.filter(({ parent }) => parent === pid)) ours.add(child.pid);
  return all.filter(({ pid }) => !ours.has(pid));
}

/** What a container is doing: running its set-up scripts, running an app, or only waiting. */
export type Activity = "unknown" | "set-up" | "app" | "idle";

/** Tells that from its processes. */
export function activityOf(processes: readonly Process[]): Activity {
  if (processes.length === 0) return "unknown";
  if (processes.some(({ line }) => SET_UP.test(line))) return "set-up";
  const others = processes.filter(({ line }) => !INIT.test(line));
  if (others.length === 0) return "set-up";
  return others.every(({ line }) => IDLE.test(line)) ? "idle" : "app";
}

/** What is known of a container whose services have not been started. */
interface Unstarted {
  readonly isInstalled: boolean;
  readonly processes: readonly Process[];
  /** Whether the container was started with an init, which may take long. */
  readonly hasInit: boolean;
  /** Whether an open port or another supervisor shows that an app runs. */
  readonly isAppSeen: boolean;
  readonly now: number;
  readonly idleS: number;
}

/** Whether a supervisor may still come, the services are leftovers beside a running app, or nothing runs at all. */
export function judgeUnstarted(
  { isInstalled, processes, hasInit, isAppSeen, now, idleS }: Unstarted,
): "awaited" | "leftovers" | "dead" {
  const activity = activityOf(processes);
  // While `/init` is still a script, it may yet start a supervisor.
  const isInInit = processes.some(({ line }) => INIT.test(line) && !line.includes("/rc.init"));
  const mayCome = isInstalled && (activity === "unknown" ? hasInit : activity === "set-up" || isInInit);
  if (mayCome) return "awaited";
  if (isAppSeen) return "leftovers";
  if (activity === "idle") return idleS >= PATIENCE_S ? "dead" : "awaited";
  return activity === "set-up" || now < PATIENCE_S ? "awaited" : "leftovers";
}
