import type { Death, ServiceStatus } from "./supervisor.ts";

/** How long a service must have been up before that counts as evidence, in seconds. */
const HOLD_S = 3;
/** A `run` script that has not become its app by then is taken to be the app. */
const LONGEST_SCRIPT_S = 5;
const LONGEST_HOLD_S = 30;
const LOOP = { deaths: 3, seconds: 10, secondsWithExcuse: 30 };
// These end a service that was told to stop.
const CLEAN_ENDS = ["exit code 0", "exit code 143", "signal SIGTERM", "signal SIGHUP"];

/** How a service is doing. `note` follows its name. */
export interface ServiceVerdict {
  readonly state: "fine" | "unproven" | "failed";
  readonly note?: string;
}

/** What is known apart from the service itself. */
export interface Circumstances {
  /** Seconds since the app was started. */
  readonly now: number;
  /** Whether an open port has shown that this very service works. */
  readonly isVouchedFor: boolean;
  /** Whether it may be crashing only because something that it needs is still starting. */
  readonly hasExcuse: boolean;
}

function isCrash({ cause = "" }: Death): boolean {
  return !CLEAN_ENDS.includes(cause);
}

function how({ cause }: Death, lead: string): string {
  return cause ? `${lead} with ${cause}` : "";
}

/** Judges one service from what the supervisor says of it over time. */
export class ServiceHistory {
  #startedAt = 0;
  #lastInScript = -Infinity;
  #deaths = 0;
  #longestLife = 0;

  #note({ isUp, seconds, deaths, isInScript }: ServiceStatus, now: number): void {
    const stamp = deaths.at(-1)?.at ?? 0;
    if (stamp + deaths.length !== this.#deaths) {
      this.#longestLife = Math.max(this.#longestLife, now - seconds - this.#startedAt);
    }
    this.#deaths = stamp + deaths.length;
    if (isUp) this.#startedAt = now - seconds;
    if (isInScript) this.#lastInScript = now;
  }

  /** It must outlive its earlier lives, and the app that its script has become must last a moment too. */
  #isProven({ isUp, seconds, deaths, isInScript }: ServiceStatus, { now, isVouchedFor }: Circumstances): boolean {
    if (!isUp) return false;
    if (deaths.length > 0 && seconds < Math.min(this.#longestLife + HOLD_S, LONGEST_HOLD_S)) return false;
    if (isVouchedFor) return true;
    if (isInScript) return seconds >= LONGEST_SCRIPT_S;
    return seconds >= HOLD_S && (now - this.#lastInScript >= HOLD_S - 1 || seconds >= LONGEST_SCRIPT_S + HOLD_S);
  }

  judge(status: ServiceStatus, circumstances: Circumstances): ServiceVerdict {
    const { now, hasExcuse } = circumstances;
    this.#note(status, now);
    const { isUp, isWanted, failure, deaths } = status;
    const [first, last] = [deaths[0], deaths.at(-1)];
    if (failure) return { state: "failed", note: failure };
    if (!isWanted && !isUp) {
      return last && isCrash(last)
        ? { state: "failed", note: `ended${how(last, "")}, and stays down` }
        : { state: "fine" };
    }
    const times = deaths.length === 1 ? "once" : `${deaths.length} times`;
    if (this.#isProven(status, circumstances)) {
      const crash = deaths.findLast(isCrash);
      return { state: "fine", note: crash && `died ${times}${how(crash, ",")}, and then stayed up` };
    }
    if (!first || !last) {
      return { state: "unproven", note: isUp ? "has only just started" : "has not started or finished" };
    }
    const isLoop = deaths.length >= LOOP.deaths &&
      last.at - first.at >= (hasExcuse ? LOOP.secondsWithExcuse : LOOP.seconds);
    const note = `${isLoop ? "keeps dying: it has died" : "has died"} ${times}${how(last, ", last")}`;
    return { state: isLoop && !(isUp && status.seconds > this.#longestLife) ? "failed" : "unproven", note };
  }
}
