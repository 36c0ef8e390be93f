import { inBackground } from "../core/concurrency.ts";
import { asFailure, ignoreFailure } from "../core/errors.ts";
import { LiveRow } from "../core/live_list.ts";
import { log } from "../core/log.ts";
import { sumOf, timestamp, unique } from "../core/text.ts";
import { baselineFile } from "../project/test_files.ts";
import { findChromium } from "../tools/chromium.ts";
import type { BackendName } from "../runtime/backend.ts";
import { createBackend } from "../runtime/select.ts";
import { composeVolumes, declaredVolumes, lastingVolumes } from "../runtime/volumes.ts";
import { documentedService } from "./documented/service.ts";
import { testAsDocumented } from "./documented/test.ts";
import type { Gate } from "./gates/gate.ts";
import { gatesFor } from "./gates/list.ts";
import { FIRST_OWNER } from "./gates/ownership.ts";
import { loadHttpClient } from "../runtime/probes/http.ts";
import { listListeners } from "../runtime/probes/sockets.ts";
import type { Repeated, RepeatGates } from "./repeat.ts";
import { entryLines, rerunLine } from "./rerun.ts";
import { testRestart } from "./restart.ts";
import { type GateResult, QUICK_NOTE, type TestResult } from "./result.ts";
import { firstFailure, runGates, withWarnings } from "./run_gates.ts";
import { resolveSpec, type Spec, type Subject } from "../runtime/spec.ts";
import { CertainFailure } from "../runtime/stall.ts";
import { Trial, warnOnce } from "./trial.ts";
import { Browser } from "./visual/browser.ts";

const THOROUGH_SETTLE_S = 15;

/** How the tests of one run are done. */
export interface TesterOptions {
  /** Fail, where a screenshot test would otherwise be weakened. */
  readonly strict?: boolean;
  readonly failOnWarning?: boolean;
  readonly puid?: boolean;
  readonly upgrade?: boolean;
  /** The reason to leave the upgrade test out. */
  readonly skipUpgrade?: string;
  /** Test a restart and an upgrade too, and let the app run for longer. */
  readonly thorough?: boolean;
  /** Leave out the settling, and the restart, upgrade and ownership tests. */
  readonly quick?: boolean;
  /** Fail, where the test would otherwise leave out the upgrade because the registry cannot be read. */
  readonly mustBeWhole?: boolean;
  /** Leave the containers of a failed test in place. */
  readonly keep?: boolean;
  /** In place of `cit.wait`. */
  readonly wait?: number;
  /** Keep logs and pictures of passing tests too. */
  readonly keepEvidence?: boolean;
  /** Capture the page for a new baseline, and check nothing else. */
  readonly recording?: boolean;
}

function failingGate(message: string): Gate {
  return {
    name: "screenshot",
    activity: "its page was captured",
    run: () => Promise.reject(new CertainFailure(message)),
  };
}

/** Tests subjects, any number at once, with one browser between them. */
export class Tester implements AsyncDisposable {
  #browser?: Browser;

  constructor(private readonly options: TesterOptions) {}

  #spec(subject: Subject, backend: BackendName): Spec {
    const { recording, puid, quick } = this.options;
    if (recording) return { ...resolveSpec(subject, { mode: "screenshot" }), checks: [] };
    // A jail gets no volume that outlasts it, so only podman can take the ownership test.
    const spec = resolveSpec(subject, { puid: backend === "podman" ? puid : false });
    if (!quick) return spec;
    // The app still starts as the user that the ownership test would give it.
    const env = { ...spec.env, ...spec.puid && FIRST_OWNER };
    return { ...spec, env, settle: 0, restart: false, upgrade: false, puid: false };
  }

  /** The screenshot gate, or the reason why the test must do without. */
  #screenshot(subject: Subject, spec: Spec): { gate?: Gate; lowered?: string } {
    const { recording = false, keepEvidence = false } = this.options;
    const strict = this.options.strict || this.options.failOnWarning;
    const { path, missing } = findChromium();
    if (missing !== undefined) {
      if (strict || recording) return { gate: failingGate(missing) };
      log.warn(`${subject.label} is tested in health mode, not screenshot mode: ${missing}`);
      return { lowered: missing };
    }
    if (!spec.baseline && !recording) {
      const lack = `has no baseline; dbuild baseline writes ${baselineFile(subject.variant?.tag)}`;
      if (strict) return { gate: failingGate(`it ${lack}`) };
      log.warn(`${subject.label} ${lack}. Its page is only checked for being blank`);
    }
    const browser = this.#browser ??= new Browser(path, subject.engine.session.workspace);
    // The image libraries load, and the baseline is decoded, while the container starts.
    const purpose = { browser, recording, keepPictures: keepEvidence || recording };
    const loading = inBackground(
      import("./gates/screenshot.ts").then((m) => m.screenshotGate({ subject, spec }, purpose)),
    );
    return { gate: { ...failingGate(""), run: async (trial) => (await loading).run(trial) } };
  }

  /** Takes a trial through the gates of its spec, but for those that are left out. */
  async #runGates(
    trial: Trial,
    { screenshot, without, row, isSeeded }: {
      screenshot?: Gate;
      without: readonly string[];
      row: LiveRow;
      isSeeded?: boolean;
    },
  ): Promise<GateResult[]> {
    trial.row = row;
    const results = await runGates(trial, {
      gates: gatesFor(isSeeded ? { ...trial.spec, seed: [] } : trial.spec, screenshot).filter(({ name }) =>
        !without.includes(name)
      ),
      onGate: (name) => row.show(name),
      keepLog: this.options.keepEvidence ?? false,
      failOnWarning: this.options.failOnWarning,
    });
    if (!firstFailure(results) || trial.subject.isQuiet) return results;
    const { subject, backend, evidence } = trial;
    evidence.rerun = rerunLine(trial);
    const kept = this.options.keep ? backend.keep?.() ?? [] : undefined;
    if (kept?.length) evidence.kept = await entryLines(subject.engine, kept);
    else if (kept) log.warn(`${subject.label} leaves no container to keep`);
    return results;
  }

  /** Runs a test that repeats the gates, and gives its outcome as one gate. */
  async #repeat(
    name: string,
    { first, row, test }: { first: Trial; row: LiveRow; test(repeatGates: RepeatGates): Promise<Repeated> },
  ): Promise<GateResult> {
    const started = performance.now();
    const { subject, spec } = first;
    const repeatGates: RepeatGates = (trial) => {
      const screenshot = spec.mode === "screenshot" && spec.baseline ? this.#screenshot(subject, spec).gate : undefined;
      return this.#runGates(trial, {
        screenshot,
        without: trial === first ? ["ownership", "re-chown"] : ["re-chown"],
        row,
        isSeeded: true,
      });
    };
    row.show(name);
    const { evidence, warnings = [], ...outcome } = await test(repeatGates).catch((error: unknown): Repeated => {
      const { message, details } = asFailure(error);
      return { verdict: "fail", message, details };
    });
    Object.assign(first.evidence, evidence);
    if (outcome.verdict === "skip") log.info(`${subject.label} skips the ${name} test: ${outcome.message}`);
    for (const warning of warnings) warnOnce(subject, warning);
    const ms = performance.now() - started;
    return { name, ms, ...withWarnings(outcome, { warnings, failOnWarning: this.options.failOnWarning }) };
  }

  /** The gates on the first container. */
  async #firstGates(trial: Trial, { screenshot, row }: { screenshot?: Gate; row: LiveRow }): Promise<GateResult[]> {
    const { recording, thorough } = this.options;
    const usual = trial.spec;
    if (thorough) trial.spec = { ...usual, settle: Math.max(usual.settle, THOROUGH_SETTLE_S) };
    const gates = await this.#runGates(trial, { screenshot, without: recording ? ["ownership", "re-chown"] : [], row });
    trial.spec = usual;
    return gates;
  }

  /** The tests that start the app again, each only while all before it have passed. `first` still runs, and is ended. */
  async #laterTests(
    first: Trial,
    { gates, row, spec }: { gates: readonly GateResult[]; row: LiveRow; spec: Spec },
  ): Promise<GateResult[]> {
    const { upgrade, thorough, skipUpgrade } = this.options;
    const { subject } = first;
    const hasOneApp = !spec.compose && spec.mode !== "command";
    const service = thorough && hasOneApp ? documentedService(subject.project) : undefined;
    const upgrades = thorough || upgrade || spec.upgrade;
    const [listeners, firstLog] = await Promise.all([
      service && listListeners(first.app, first.signal).catch(ignoreFailure),
      upgrades && hasOneApp ? first.readLog() : [],
    ]);
    const results: GateResult[] = [];
    const run = async (name: string, test: (repeatGates: RepeatGates) => Promise<Repeated>): Promise<void> => {
      if (!firstFailure(results)) results.push(await this.#repeat(name, { first, row, test }));
    };
    let written: readonly string[] = [];
    if (thorough || spec.restart) {
      await run("restart", async (repeatGates) => {
        const { data, ...outcome } = await testRestart(first, repeatGates);
        written = [...data ?? []].filter(([, { modified }]) => modified >= first.createdAt).map(([path]) => path);
        return outcome;
      });
    }
    await first[Symbol.asyncDispose]();
    if (upgrades) {
      await run(
        "upgrade",
        async (repeatGates) =>
          skipUpgrade
            ? { verdict: "skip", message: skipUpgrade }
            : await (await import("./upgrade.ts")).testUpgrade({ subject, spec, repeatGates, firstLog }),
      );
    }
    const upMs = sumOf(gates.map(({ name, ms }) => ["shell", "ready", "port", "health"].includes(name) ? ms : 0));
    if (service) await run("documented", () => testAsDocumented(service, { subject, spec, listeners, written, upMs }));
    return results;
  }

  /** A failed gate is a result. Only a stopped run, or a fault of dbuild's, throws. */
  async test(given: Subject, backend: BackendName): Promise<TestResult> {
    const started = performance.now();
    const label = backend === "podman" ? given.label : `${given.label} in ${backend}`;
    const subject = { ...given, label };
    using row = new LiveRow(label);
    const own = this.#spec(subject, backend);
    const asked = { ...own, wait: this.options.wait ?? own.wait };
    const { gate: screenshot, lowered } = asked.mode === "screenshot" ? this.#screenshot(given, asked) : {};
    const spec: Spec = lowered ? { ...asked, mode: "health" } : asked;

    // The ownership test replaces the container, and what the seed has written must outlast that.
    const volumes = spec.puid && spec.seed?.length
      ? lastingVolumes(spec, unique([...declaredVolumes([subject.image]), ...composeVolumes(subject)]))
      : spec.volumes;
    await using trial = new Trial(subject, spec, createBackend(backend, { subject, spec: { ...spec, volumes } }));
    // Loading it takes as long as a probe, and there is nothing else to do while the container starts.
    if (spec.port) setTimeout(() => inBackground(loadHttpClient(spec.https)));
    const gates = await this.#firstGates(trial, { screenshot, row });
    // A jail cannot be started twice, and gets no volume that outlasts it.
    if (backend === "podman" && !this.options.recording && !firstFailure(gates)) {
      gates.push(...await this.#laterTests(trial, { gates, row, spec }));
    }
    await trial[Symbol.asyncDispose]();
    return {
      ...trial.evidence,
      label,
      slug: label.replace(" in ", " ").replace(/[^\w.-]+/g, " ").trim().replaceAll(" ", "-"),
      variant: subject.variant?.tag,
      backend,
      image: subject.reference,
      imageId: subject.image?.id,
      mode: spec.mode,
      lowered,
      quick: this.options.quick,
      leftOut: this.options.quick ? QUICK_NOTE : undefined,
      timestamp: timestamp(),
      ms: performance.now() - started,
      gates,
      passed: gates.every(({ verdict }) => verdict !== "fail"),
    };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#browser?.[Symbol.asyncDispose]();
  }
}
