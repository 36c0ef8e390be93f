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

/** Whether `/init` is still a script, which may yet start a supervisor. */
export function isInInit(processes: readonly Process[]): boolean {
  return processes.some(({ line }) => INIT.test(line) && !line.includes("/rc.init"));
}
