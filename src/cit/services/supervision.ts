import { allFinished, Slots } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { sleep } from "../../core/poll.ts";
import { unique } from "../../core/text.ts";
import { type App, lastLines, type Unit } from "../backends/backend.ts";
import type { Spec } from "../spec.ts";
import { takeCensus } from "./census.ts";
import { ServiceHistory } from "./history.ts";

const WATCH_PAUSE_MS = 1000;
/** How long an image that does not start with an init may take to bring up a supervisor, in seconds. */
const OTHER_PROGRAM_S = 5;
const SEARCHED_LINES = 1000;
const SHOWN_LINES = 8;

/** A service has failed. It ends whichever wait is going on. */
export class ServiceFailure extends Failure {}

/** The services of an app at one moment, none of which has failed. */
export interface Survey {
  /** The names of those that were asked. */
  readonly names: readonly string[];
  /** What is not proven yet. */
  readonly open: readonly string[];
  readonly awaitsSupervisor: boolean;
  readonly warnings: readonly string[];
}

/** What a service printed last: from its own log, and from the container's up to the last line that names it. */
async function lastWords(unit: Unit, { name, signal }: { name: string; signal: AbortSignal }): Promise<string[]> {
  const script = `tail -n ${SHOWN_LINES} "\${S6_LOG_DEST:-/config/logs/daemonless}/$1/current" 2>/dev/null`;
  const [own, shared] = await Promise.all([
    unit.exec(["/bin/sh", "-c", script, "sh", name], { signal, asRoot: true }),
    unit.lastLines(SEARCHED_LINES, signal),
  ]);
  const mention = shared.findLastIndex((line) => line.includes(`'${name}'`) || line.includes(`s6-supervise ${name}`));
  const lines = [
    ...lastLines(own.output, SHOWN_LINES),
    ...shared.slice(0, mention + 1 || undefined).slice(-SHOWN_LINES),
  ];
  return unique(lines.map((line) => line.replace(/^\d{4}-\d\d-\d\d [\d:.]+ +/, "").slice(0, 500)));
}

/** Follows the s6 services of an app, in each of its containers. */
export class Supervision {
  readonly #histories = new Map<string, ServiceHistory>();
  readonly #since = performance.now();
  readonly #turns = new Slots(1);
  #units: readonly Unit[];

  constructor(private readonly app: App, private readonly spec: Spec) {
    this.#units = app.units;
  }

  async #surveyUnit(unit: Unit, { isPortOpen, signal }: { isPortOpen: boolean; signal: AbortSignal }): Promise<Survey> {
    const census = await takeCensus(unit, signal);
    const now = (performance.now() - this.#since) / 1000;
    const survey = { names: [] as string[], open: [] as string[], warnings: [] as string[], awaitsSupervisor: false };
    const place = unit.name ? ` in ${unit.name}` : "";
    const hasInit = /(^|\/)(init|s6-svscan)$/.test(unit.program ?? "");
    if (!census) {
      // A stack's helper may have no shell, and its job may have ended. One container has shown that it has a shell.
      if (!unit.name) return { ...survey, open: ["the container did not answer when asked about its services"] };
      this.#units = this.#units.filter((other) => other !== unit);
      return survey;
    }
    if (census.isUnaskable) {
      return { ...survey, warnings: [`the services${place} are not checked, because the image has no s6-svstat`] };
    }
    if (census.awaitsSupervisor) {
      if (hasInit || (!isPortOpen && now < OTHER_PROGRAM_S)) {
        return { ...survey, awaitsSupervisor: true, open: [`s6 has not started the services${place}`] };
      }
      return {
        ...survey,
        warnings: [`the services${place} are not started: the image runs ${unit.program}, and no supervisor`],
      };
    }

    const { services_ignore: ignored = [], compose } = this.spec;
    const active = census.services.filter(({ isUp, isWanted }) => isUp || isWanted);
    for (const status of census.services) {
      const name = unit.name ? `${unit.name}/${status.name}` : status.name;
      if (ignored.includes(name) || ignored.includes(status.name)) continue;
      const history = this.#histories.get(name) ?? new ServiceHistory();
      this.#histories.set(name, history);
      const { state, note } = history.judge(status, {
        now,
        isVouchedFor: isPortOpen && !compose && active.length === 1,
        hasExcuse: this.app.units.length > 1 ||
          active.some((other) => other !== status && other.isInScript && other.deaths.length === 0),
      });
      if (state === "failed") {
        throw new ServiceFailure(`the service ${name} ${note}`, {
          details: await lastWords(unit, { name: status.name, signal }),
        });
      }
      survey.names.push(name);
      if (note) (state === "fine" ? survey.warnings : survey.open).push(`the service ${name} ${note}`);
    }
    return survey;
  }

  /** Asks every supervisor once. Throws a `ServiceFailure` if a service has failed. */
  survey(given: { isPortOpen: boolean; signal: AbortSignal }): Promise<Survey> {
    return this.#turns.run(async () => {
      const parts = await allFinished(this.#units.map((unit) => this.#surveyUnit(unit, given)));
      return {
        names: parts.flatMap(({ names }) => names),
        open: parts.flatMap(({ open }) => open),
        warnings: parts.flatMap(({ warnings }) => warnings),
        awaitsSupervisor: parts.some(({ awaitsSupervisor }) => awaitsSupervisor),
      };
    });
  }

  /** Keeps asking, so that a crash loop ends the wait for a port. It only ends by throwing. */
  async watch(signal: AbortSignal): Promise<never> {
    for (;;) {
      await sleep(WATCH_PAUSE_MS, signal);
      // Any other error means that the container has ended, which the watch on it reports.
      await this.survey({ isPortOpen: false, signal }).catch((error: unknown) =>
        error instanceof ServiceFailure ? Promise.reject(error) : undefined
      );
    }
  }
}
