import { allFinished, Semaphore } from "../../core/concurrency.ts";
import { sleep } from "../../core/poll.ts";
import { shortened, unique } from "../../core/text.ts";
import { type App, type AppContainer, lastLines } from "../../runtime/backend.ts";
import type { Spec } from "../../runtime/spec.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import { listProcesses } from "./listing.ts";
import { ServiceHistory } from "./history.ts";
import { activityOf, judgeUnstarted } from "./processes.ts";
import { Rcd } from "./rcd.ts";
import { S6 } from "./s6.ts";
import type { ServiceStatus, Supervisor } from "./supervisor.ts";

// Each look costs a command in the container, and most crash loops show at once.
const WATCH_PAUSE_MS = { first: 1000, longest: 3000 };
const SEARCHED_LINES = 1000;
const SHOWN_LINES = 8;

/** Ends the message of a failed service. */
export const IGNORE_ADVICE =
  "If this is not the app, but a service that cannot work in a test, list it under cit.services_ignore.";

/** A service has failed. It ends whichever wait is going on. */
export class ServiceFailure extends CertainFailure {}

/** The services of an app at one moment, none of which has failed. */
export interface ServiceReport {
  /** The names of those that were asked. */
  readonly names: string[];
  /** What is not proven yet. */
  readonly open: string[];
  /** What is odd about a service that is fine now, with its name as the key. */
  readonly unsteady: { readonly key: string; readonly message: string }[];
  /** Why some services could not be asked. */
  readonly unchecked: string[];
  /** Those that have failed, where some may. */
  readonly lost: string[];
  awaitsSupervisor: boolean;
}

/** With `mayLoseSome`, only the last service to fail counts. */
type Settings = Pick<Spec, "compose" | "services_ignore"> & { readonly mayLoseSome?: boolean };

/** One look at an app. */
interface Look {
  readonly isPortOpen: boolean;
  readonly signal: AbortSignal;
}

/** What a service printed last: from its own log, and from the container's up to the last line that names it. */
async function lastWords(container: AppContainer, name: string, signal: AbortSignal): Promise<string[]> {
  const script = `tail -n ${SHOWN_LINES} "\${S6_LOG_DEST:-/config/logs/daemonless}/$1/current" 2>/dev/null`;
  const [own, shared] = await Promise.all([
    container.exec(["/bin/sh", "-c", script, "sh", name], { signal, asRoot: true }),
    container.lastLines(SEARCHED_LINES, signal),
  ]);
  const mention = shared.findLastIndex((line) => line.includes(`'${name}'`) || line.includes(`s6-supervise ${name}`));
  const around = shared.slice(0, mention + 1 || undefined).slice(-SHOWN_LINES);
  const lines = [...lastLines(own.output, SHOWN_LINES), ...around];
  return unique(lines.map((line) => shortened(line.replace(/^\d{4}-\d\d-\d\d [\d:.]+ +/, ""), 500)));
}

/** Follows the services of one container. */
class ContainerWatch {
  readonly #supervisors: readonly Supervisor[] = [new S6(), new Rcd((name) => this.#isIgnored(name))];
  readonly #histories = new Map<string, ServiceHistory>();
  readonly #lost = new Set<string>();
  readonly #since = performance.now();
  #idleSince?: number;
  #hasNoShell = false;

  constructor(private readonly container: AppContainer, private readonly spec: Settings) {}

  #fullName(name: string): string {
    return this.container.name ? `${this.container.name}/${name}` : name;
  }

  #isIgnored(name: string): boolean {
    return this.spec.services_ignore?.some((ignored) => ignored === name || ignored === this.#fullName(name)) ?? false;
  }

  async #judge(
    services: readonly ServiceStatus[],
    { report, now, isPortOpen, signal }: Look & { report: ServiceReport; now: number },
  ): Promise<void> {
    const { compose } = this.spec;
    const active = services.filter(({ isUp, isWanted }) => isUp || isWanted);
    for (const status of services.filter(({ name }) => !this.#isIgnored(name))) {
      const history = this.#histories.getOrInsertComputed(status.name, () => new ServiceHistory());
      const name = this.#fullName(status.name);
      const { state, note } = history.judge(status, {
        now,
        isVouchedFor: isPortOpen && !compose && active.length === 1,
        hasExcuse: !!compose ||
          active.some((other) => other !== status && other.isInScript && other.deaths.length === 0),
      });
      const message = `the service ${this.#fullName(status.shownAs ?? status.name)} ${note}`;
      if (state === "failed") {
        this.#lost.add(status.name);
        report.lost.push(name);
        if (this.spec.mayLoseSome && active.some(({ name }) => !this.#lost.has(name))) continue;
        const words = await lastWords(this.container, status.name, signal);
        throw new ServiceFailure(message, { details: [...words, IGNORE_ADVICE] });
      }
      report.names.push(name);
      if (note && state === "fine") report.unsteady.push({ key: name, message });
      else if (note) report.open.push(message);
    }
  }

  /** Adds what it finds to a report. */
  async look(report: ServiceReport, look: Look): Promise<void> {
    const { name, program = "" } = this.container;
    const listing = this.#hasNoShell ? undefined : await listProcesses(this.container, { ...look, since: this.#since });
    if (!listing) {
      // A stack's helper may have no shell, and its job may have ended. One container has shown that it has a shell.
      if (name) this.#hasNoShell = true;
      else report.open.push("the container did not answer when asked about its services");
      return;
    }
    const { now, processes } = listing;
    this.#idleSince = activityOf(processes) === "idle" ? this.#idleSince ?? now : undefined;
    const readings = this.#supervisors.map((supervisor) => ({ ...supervisor.read(listing), by: supervisor.name }));
    const circumstances = {
      now,
      processes,
      hasInit: /(^|\/)(init|s6-svscan)$/.test(program),
      isAppSeen: (look.isPortOpen && !name) || readings.some(({ state }) => state === "running"),
      idleS: now - (this.#idleSince ?? now),
    };
    const services = `the services${name ? ` in ${name}` : ""}`;
    for (const reading of readings) {
      if (reading.state === "running") await this.#judge(reading.services, { ...look, report, now });
      if (reading.state === "unaskable") report.unchecked.push(`${services} are not checked, because ${reading.why}`);
      if (reading.state === "starting") report.open.push(`${reading.by} is still starting`);
      if (reading.state !== "not started") continue;
      if (reading.declared.length > 0 && reading.declared.every((name) => this.#isIgnored(name))) continue;
      const verdict = judgeUnstarted({ ...circumstances, ...reading });
      if (verdict === "dead") {
        const why = reading.isInstalled ? `${reading.by} has not started them` : `the image has no ${reading.by}`;
        const message = `no app runs: ${services} ${reading.declared.join(", ")} are declared, but ${why}`;
        throw new ServiceFailure(message, { details: [IGNORE_ADVICE] });
      }
      if (verdict === "leftovers") {
        report.unchecked.push(`${services} are not started: the image runs ${program}, and no ${reading.by}`);
      } else report.open.push(`${reading.by} has not started ${services}`);
      report.awaitsSupervisor ||= verdict === "awaited" && this.#idleSince === undefined;
    }
  }
}

/** Follows the services of an app, in each of its containers. */
export class Supervision {
  readonly #turns = new Semaphore(1);
  readonly #watches: readonly ContainerWatch[];

  constructor(app: App, spec: Settings) {
    this.#watches = app.containers.map((container) => new ContainerWatch(container, spec));
  }

  /** Asks every supervisor once. Throws a `ServiceFailure` if a service has failed. */
  report(look: Look): Promise<ServiceReport> {
    return this.#turns.run(async () => {
      const report = { names: [], open: [], unsteady: [], unchecked: [], lost: [], awaitsSupervisor: false };
      await allFinished(this.#watches.map((watch) => watch.look(report, look)));
      return report;
    });
  }

  /** Keeps asking, so that a crash loop ends the wait for a port. It only ends by throwing. */
  async watch(signal: AbortSignal): Promise<never> {
    for (let pause = WATCH_PAUSE_MS.first;; pause = Math.min(pause * 1.3, WATCH_PAUSE_MS.longest)) {
      await sleep(pause, signal);
      // Any other error means that the container has ended, which the watch on it reports.
      await this.report({ isPortOpen: false, signal }).catch((error: unknown) =>
        error instanceof ServiceFailure ? Promise.reject(error) : undefined
      );
    }
  }
}
