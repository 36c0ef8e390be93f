import { basename } from "node:path";
import type { Process } from "./processes.ts";
import type { Death, ProcessListing, Reading, ServiceStatus, Supervisor } from "./supervisor.ts";

const STATES = /^(inactive|starting|running|stopping|waiting|done|failed|disabled|nojail|nostart)$/;
const DEFAULT_DELAY_MS = 5000;
/** How long rcd may run before its socket answers, in seconds. */
const SOCKET_S = 2;

/** What a unit's file says. */
interface Unit {
  readonly name: string;
  readonly file: string;
  readonly command?: string;
  readonly isLasting: boolean;
  /** A unit that has been down for this long has missed two restarts. */
  readonly longestDownS: number;
}

/** A unit as rcd has it at one moment. */
interface Sample {
  readonly state: string;
  readonly process?: Pick<Process, "pid"> & Partial<Process>;
  readonly retries: number;
}

function unitsIn({ rows }: ProcessListing): Unit[] {
  return [...Map.groupBy(rows("rcd-file"), ([file = ""]) => file)].map(([file, lines]) => {
    const text = lines.map((fields) => fields.slice(1).join(" ").replace(/#.*/, "")).join("\n");
    const value = (key: string): string | undefined =>
      new RegExp(`(?<![\\w.])"?${key}"?\\s*[=:]\\s*["']?([^"';,\\s}]+)`).exec(text)?.[1];
    return {
      name: value("name") ?? basename(file, ".ucl"),
      file,
      command: value("command"),
      isLasting: /^(true|yes|on)$/i.test(value("enable") ?? "") && /^(simple|forking)$/.test(value("type") ?? "simple"),
      longestDownS: 2 * (Number(value("delay")) || DEFAULT_DELAY_MS) / 1000 + 2,
    };
  });
}

/** The rows of `rcctl status`. Its columns shift, and its exit code says nothing. */
function samplesIn({ rows, processes }: ProcessListing): Map<string, Sample> {
  return new Map(
    rows("rcd-status").flatMap(([line = ""]): [string, Sample][] => {
      const [name = "", ...words] = line.split(/\s+/);
      const state = words.find((word) => STATES.test(word));
      const pid = Number(words.find((word) => /^\d+$/.test(word)));
      const shown = rows("rcd-show").filter(([of]) => of === name).flat().join(" ");
      const process = pid ? processes.find((process) => process.pid === pid) ?? { pid } : undefined;
      const retries = Number(/retry_count\D+(\d{1,4})/.exec(shown)?.[1] ?? 0);
      return state ? [[name, { state, process, retries }]] : [];
    }),
  );
}

/** Follows one unit, since rcd tells neither how long it has been up nor how it has ended. */
class UnitLife {
  pid?: number;
  readonly #deaths: Death[] = [];
  #since?: number;

  note({ name, command, longestDownS }: Unit, { state, process, retries }: Sample, now: number): ServiceStatus {
    const hasChanged = process?.pid !== this.pid;
    const deaths = Math.max(
      retries,
      Number(state === "waiting"),
      this.#deaths.length + Number(hasChanged && !!this.pid && state !== "done"),
    );
    if (this.#since === undefined || hasChanged || deaths > this.#deaths.length) this.#since = now;
    while (this.#deaths.length < deaths) this.#deaths.push({ at: now });
    this.pid = process?.pid;
    const seconds = now - this.#since;
    const isLost = (state === "waiting" || state === "absent") && seconds > longestDownS;
    return {
      name,
      isUp: state === "running",
      isWanted: !/^(done|disabled|nojail|nostart)$/.test(state),
      seconds,
      isInScript: process?.line?.includes(`sh ${command}`) ?? false,
      deaths: state === "done" ? [] : [...this.#deaths],
      failure: state === "failed" ? "has failed, and stays down" : isLost ? "keeps dying, or cannot start" : undefined,
    };
  }
}

/** rcd, through rcctl or else by its children. */
export class Rcd implements Supervisor {
  readonly name = "rcd";
  readonly #lives = new Map<string, UnitLife>();
  #runsSince?: number;

  constructor(private readonly isIgnored: (name: string) => boolean) {}

  #life({ name }: Unit): UnitLife {
    return this.#lives.getOrInsertComputed(name, () => new UnitLife());
  }

  /** Each lasting unit must keep one child. A child that has replaced its launcher does not show whose it is. */
  #byChildren(units: readonly Unit[], daemon: Process, { processes, now }: ProcessListing): ServiceStatus[] {
    const children = processes.filter(({ parent }) => parent === daemon.pid);
    const lasting = units.filter(({ isLasting, name }) => isLasting && !this.isIgnored(name));
    const free = children.filter(({ pid }) => !lasting.some((unit) => this.#life(unit).pid === pid));
    return lasting.map((unit) => {
      const life = this.#life(unit);
      const process = children.find(({ pid }) => pid === life.pid) ?? free.shift();
      const status = life.note(unit, { state: process ? "running" : "absent", process, retries: 0 }, now);
      return { ...status, shownAs: lasting.map(({ name }) => name).join(" or ") };
    });
  }

  read(listing: ProcessListing): Reading {
    const { rows, processes, now } = listing;
    const units = unitsIn(listing);
    if (units.length === 0) return { state: "unused" };
    const samples = samplesIn(listing);
    const daemon = processes.find(({ line }) => /^(\S*sh )?(\S*\/)?rcd( |:|$)/.test(line));
    if (daemon) this.#runsSince ??= now;
    const isInstalled = rows("rcd-installed").length > 0;
    const notStarted = { state: "not started", isInstalled, declared: units.map(({ name }) => name) } as const;
    if (samples.size > 0) {
      const services = units.map((unit) => {
        const sample = samples.get(unit.name);
        const status = this.#life(unit).note(unit, sample ?? { state: "absent", retries: 0 }, now);
        const failure = `is not loaded: rcd cannot parse ${unit.file}, or another unit provides the same`;
        return sample ? status : { ...status, failure };
      });
      return units.every(({ name }) => samples.get(name)?.state === "disabled")
        ? notStarted
        : { state: "running", services };
    }
    if (isInstalled && processes.length === 0) return { state: "unaskable", why: "neither rcctl nor ps answers" };
    if (daemon && now - this.#runsSince! < SOCKET_S) return { state: "starting" };
    if (!daemon || !units.some(({ isLasting }) => isLasting)) return notStarted;
    return { state: "running", services: this.#byChildren(units, daemon, listing) };
  }
}
