import type { Unit } from "../backends/backend.ts";

import ASK from "./ask.sh" with { type: "text" };

// s6-overlay's own helpers.
const INTERNAL = /^(s6-linux-init|s6rc)-/;

/** Prints `services` where an image has s6 and anything that gives it work. It needs no privilege. */
export const DETECT_SERVICES = `PATH=$PATH:/usr/local/bin:/command; if command -v s6-svscan >/dev/null; then
  for dir in /etc/services.d/*/ /run/s6/services/*/ /etc/s6-overlay/; do [ ! -d "$dir" ] || { echo services; exit; }; done
  ! grep -qs services /etc/cont-init.d/* || echo services
fi`;

/** One end of a service's process. */
export interface Death {
  /** In seconds, on the container's clock. */
  readonly at: number;
  /** `exit code 1` or `signal SIGSEGV`. */
  readonly cause: string;
}

/** What the supervisor says of one service at one moment. */
export interface ServiceStatus {
  readonly name: string;
  /** Whether a supervisor answered for it. */
  readonly isSupervised: boolean;
  readonly isUp: boolean;
  readonly isWanted: boolean;
  /** For how long it has been up or down, in whole seconds. */
  readonly seconds: number;
  readonly isExecutable: boolean;
  /** Whether its process is still the `run` script, which has not yet become the app. */
  readonly isInScript: boolean;
  readonly deaths: readonly Death[];
}

/** The services of one container. */
export interface Census {
  /** Whether the image has services that s6 does not run yet. */
  readonly awaitsSupervisor: boolean;
  /** Whether s6 is there without the program that asks it. */
  readonly isUnaskable: boolean;
  readonly services: readonly ServiceStatus[];
}

function parseDeath(text: string): Death {
  // The stamp is TAI64N, whose first 16 digits are the seconds.
  const [, seconds = "0", kind, what] = /^@\w{8}([\da-f]{8})\w* (\w+) (\w+)/.exec(text) ?? [];
  const cause = what ? `${kind === "signal" ? "signal" : "exit code"} ${what}` : "an unknown cause";
  return { at: parseInt(seconds, 16), cause };
}

function parseService([name = "", status = "", executable, line = "", ...deaths]: readonly string[]): ServiceStatus {
  const [up, wanted, , seconds] = status.split(" ");
  return {
    name,
    isSupervised: status !== "",
    isUp: up === "true",
    isWanted: wanted !== "false",
    seconds: Number(seconds) || 0,
    isExecutable: executable === "true",
    isInScript: /(^| )\.\/run( |$)/.test(line),
    deaths: deaths.map(parseDeath),
  };
}

/** Reads what `ask.sh` printed. */
export function parseCensus(output: string): Census {
  const rows = output.split("\n").map((line) => line.split("\t"));
  const declared = rows.filter(([kind]) => kind === "declared").map(([, name]) => name);
  const all = rows.filter(([kind]) => kind === "service").map((row) => parseService(row.slice(1)));
  const services = all.filter(({ name }) => !INTERNAL.test(name));
  // s6-overlay starts its supervisor first, and adds the image's services when their turn comes.
  const expected = services.length < all.length && declared.length > 0
    ? services.filter(({ name }) => declared.includes(name))
    : services;
  return {
    awaitsSupervisor: declared.length + services.length > 0 && !expected.some(({ isSupervised }) => isSupervised),
    isUnaskable: rows.some(([kind]) => kind === "unaskable"),
    services,
  };
}

/** Asks a container about its services; undefined when no shell runs in it. */
export async function takeCensus(unit: Unit, signal: AbortSignal): Promise<Census | undefined> {
  const { output } = await unit.exec(["/bin/sh", "-c", `trap 'echo asked' EXIT\n${ASK}`], { signal, asRoot: true });
  return /^asked$/m.test(output) ? parseCensus(output) : undefined;
}
