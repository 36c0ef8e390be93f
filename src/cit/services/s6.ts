import type { Death, ProcessListing, Reading, ServiceStatus, Supervisor } from "./supervisor.ts";

const NEVER_STARTED_S = 5;

function parseDeath(text: string): Death {
  // The stamp is TAI64N, whose first 16 digits are the seconds.
  const [, seconds = "0", kind, what] = /^@\w{8}([\da-f]{8})\w* (\w+) (\w+)/.exec(text) ?? [];
  return { at: parseInt(seconds, 16), cause: what && `${kind === "signal" ? "signal" : "exit code"} ${what}` };
}

/** s6, by itself or as part of s6-overlay. */
export class S6 implements Supervisor {
  readonly name = "s6";
  readonly #firstSeen = new Map<string, number>();

  #status([name = "", status = "", executable, line = "", ...deaths]: readonly string[], now: number): ServiceStatus {
    const [up, wanted, , seconds] = status.split(" ");
    const [isUp, isWanted] = [up === "true", wanted !== "false"];
    const isStuck = now - this.#firstSeen.getOrInsert(name, now) > NEVER_STARTED_S && deaths.length === 0;
    const obstacle = executable !== "true"
      ? "its run script is missing or not executable"
      : isStuck && "s6 cannot run its run script";
    return {
      name,
      isUp,
      isWanted,
      seconds: Number(seconds) || 0,
      isInScript: /(^| )\.\/run( |$)/.test(line),
      deaths: deaths.map(parseDeath),
      failure: isWanted && !isUp && obstacle ? `cannot start: ${obstacle}` : undefined,
    };
  }

  read({ rows, now }: ProcessListing): Reading {
    const declared = rows("s6-declared").map(([name = ""]) => name);
    const services = rows("s6-service");
    if (rows("s6-unaskable").length > 0) return { state: "unaskable", why: "the image has no s6-svstat" };
    if (services.some(([, status]) => status)) {
      return { state: "running", services: services.map((row) => this.#status(row, now)) };
    }
    if (declared.length + services.length === 0) return { state: "unused" };
    return { state: "not started", isInstalled: rows("s6-installed").length > 0, declared };
  }
}
