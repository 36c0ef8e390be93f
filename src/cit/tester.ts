import { inBackground, Semaphore } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import { withAppSecrets } from "../core/secrets.ts";
import { timestamp } from "../core/text.ts";
import { DEFAULT_SETTLE_S } from "../project/schema/cit.ts";
import { baselineFile } from "../project/test_files.ts";
import { isWritableHostPath } from "../project/volumes.ts";
import type { BackendName } from "../runtime/backend.ts";
import { claimPorts } from "../runtime/host_ports.ts";
import { loadHttpClient } from "../runtime/probes/http.ts";
import { createBackend, hostPortsOf } from "../runtime/select.ts";
import { type Launch, resolveSpec, type Spec, type Subject } from "../runtime/spec.ts";
import { CertainFailure } from "../runtime/stall.ts";
import { findChromium } from "../tools/chromium.ts";
import type { Engine } from "../tools/podman/engine.ts";
import type { Gate } from "./gates/gate.ts";
import { plainPageGate } from "./gates/plain_page.ts";
import { readImage } from "./observe/image.ts";
import { PublishedImages } from "./published.ts";
import { entryLines } from "./rerun.ts";
import { type Evidence, masked, type TestResult } from "./result.ts";
import type { RoundPlan } from "./rounds.ts";
import { type FailedRound, summarise, type UpgradeRequest } from "./summary.ts";
import { Test } from "./run_rounds.ts";
import { Browser } from "./visual/browser.ts";

const QUICK_NOTE = "--quick left out the settling, restart, upgrade and ownership tests";

/** The projects of a run share each host. */
const slotsOf = new WeakMap<Engine, Semaphore>();

/** How the tests of one run are done. */
export interface TesterOptions extends UpgradeRequest {
  /** How many apps one host starts at once. By default, as many as it has CPUs. */
  readonly parallel?: number;
  /** Fail, where a screenshot test would otherwise be weakened. */
  readonly strict?: boolean;
  readonly failOnWarning?: boolean;
  readonly puid?: boolean;
  /** Test the restart, the upgrade and the settling, whatever the config says. */
  readonly thorough?: boolean;
  /** Leave out the settling, and the restart, upgrade and ownership tests. */
  readonly quick?: boolean;
  /** Leave the containers of a failed test in place. */
  readonly keep?: boolean;
  /** In place of `cit.wait`. */
  readonly wait?: number;
  /** Keep logs and pictures of passing tests too. */
  readonly keepEvidence?: boolean;
  /** Capture the page for a new baseline, and check nothing else. */
  readonly recording?: boolean;
}

/** The options of one test. */
type TestOptions = TesterOptions & { readonly backend: BackendName };

/** Whether a test goes beyond its first round. A jail cannot be started twice, and gets no volume that outlasts it. */
function goesOn({ backend, quick, recording }: TestOptions): boolean {
  return backend === "podman" && !quick && !recording;
}

/** The spec of a test, with what the flags add and leave out. */
export function specFor(subject: Subject, options: TestOptions): Spec {
  const { backend, recording, quick, thorough, upgrade, skipUpgrade, puid } = options;
  const spec = resolveSpec(subject, recording ? { mode: "screenshot" } : { puid: backend === "podman" ? puid : false });
  const hasRounds = goesOn(options) && spec.mode !== "command";
  const settle = thorough ? Math.max(spec.settle, DEFAULT_SETTLE_S) : spec.settle;
  return {
    ...spec,
    ...recording && { checks: [] },
    wait: options.wait ?? spec.wait,
    settle: quick ? 0 : recording ? subject.project.cit.settle ?? 0 : settle,
    restart: hasRounds && (thorough || spec.restart),
    upgrade: hasRounds && !skipUpgrade && (thorough || upgrade || spec.upgrade),
    puid: hasRounds && spec.puid,
  };
}

/** Whether an image is compared with the published one. A jail's test leaves that to podman's. */
export function isCompared(options: TestOptions): boolean {
  return goesOn(options) && !options.skipUpgrade;
}

function screenshotGate(run: Gate["run"]): Gate {
  return { name: "screenshot", activity: "its page was captured", run };
}

function failingGate(message: string): Gate {
  return screenshotGate(() => Promise.reject(new CertainFailure(message)));
}

/** Tests subjects, any number at once, with one browser between them. */
export class Tester implements AsyncDisposable {
  #browser?: Browser;
  /** The variants of a project may well hand out the same values. */
  readonly #appValues = new Set<string>();

  constructor(private readonly options: TesterOptions) {}

  /** Makes the screenshot gate of a round; or says why the test must do without. */
  #screenshots({ subject, spec }: Launch): { gateFor?(plan: RoundPlan): Gate | undefined; lowered?: string } {
    const { recording = false, keepEvidence = false } = this.options;
    const strict = this.options.strict || this.options.failOnWarning;
    const { path, missing } = findChromium();
    if (missing !== undefined) {
      if (strict || recording) return { gateFor: () => failingGate(missing) };
      log.warn(`${subject.label} is tested in health mode, not screenshot mode: ${missing}`);
      return {
        lowered: missing,
        gateFor: (plan) => plan.name === "first" && !plan.isBrief ? plainPageGate : undefined,
      };
    }
    if (!spec.baseline && !recording) {
      const lack = `has no baseline; dbuild baseline writes ${baselineFile(subject.variant?.tag)}`;
      if (strict) return { gateFor: () => failingGate(`it ${lack}`) };
      log.warn(`${subject.label} ${lack}. Its page is only checked for errors and for being blank`);
    }
    const browser = this.#browser ??= new Browser(path, subject.engine.session.workspace);
    const purpose = { browser, recording, keepPictures: keepEvidence || recording, firstPage: {} };
    return {
      gateFor(plan) {
        // The image libraries load, and the baseline is decoded, while the container starts.
        const loading = inBackground(import("./gates/screenshot.ts").then((m) => m.preparePage(plan, purpose)));
        return screenshotGate(async (round) => (await loading)(round));
      },
    };
  }

  /** What there is to show of a failed round. */
  async #evidenceOf({ lane, plan: { subject }, evidence, seen, rerun }: FailedRound): Promise<Evidence> {
    const names = this.options.keep ? lane.backend.keep?.() ?? [] : undefined;
    if (names?.length === 0) log.warn(`${subject.label} leaves no container to keep`);
    const kept = names?.length ? await entryLines(subject.engine, names) : undefined;
    return { log: seen.log, ...evidence, rerun, kept };
  }

  /** A failed gate is a result. Only a stopped run, or a fault of dbuild's, throws. */
  test(subject: Subject, backend: BackendName): Promise<TestResult> {
    const names = [subject.label, subject.reference, `${subject.registry.prefix}/${subject.project.name}`];
    return withAppSecrets({ values: this.#appValues, names }, async () => masked(await this.#test(subject, backend)));
  }

  async #test(given: Subject, backend: BackendName): Promise<TestResult> {
    const options = { ...this.options, backend };
    const { quick, parallel, mustBeWhole } = options;
    const upgrade = options.thorough || options.upgrade;
    const label = backend === "podman" ? given.label : `${given.label} in ${backend}`;
    const subject = { ...given, label };
    const { engine } = subject;
    const asked = specFor(subject, options);
    const { gateFor, lowered } = asked.mode === "screenshot" ? this.#screenshots({ subject: given, spec: asked }) : {};
    const spec: Spec = lowered ? { ...asked, mode: "health" } : asked;
    const launch = { subject, spec };

    const ports = hostPortsOf(backend, launch);
    using _ = ports && await claimPorts(engine, { ports });
    const started = performance.now();
    await using published = new PublishedImages(subject, !mustBeWhole && !upgrade);
    await using test = new Test({
      ...launch,
      published,
      readImage,
      newBackend: () => createBackend(backend, launch),
      screenshotGate: (plan) =>
        plan.name === "first" || (plan.name !== "limits" && !plan.isPublished && plan.spec.baseline)
          ? gateFor?.(plan)
          : undefined,
      slots: slotsOf.getOrInsertComputed(engine, () => new Semaphore(parallel ?? engine.cpus)),
      takesTurns: ports !== undefined || spec.volumes.some(isWritableHostPath),
      compares: isCompared(options),
      keepLog: options.keepEvidence ?? false,
      failOnWarning: options.failOnWarning,
    });
    // Loading it takes as long as a probe, and there is nothing else to do while the container starts.
    if (spec.port) setTimeout(() => inBackground(loadHttpClient(spec.https)));
    const taken = await test.run();
    const skipUpgrade = goesOn(options) ? options.skipUpgrade : undefined;
    const { gates, failed, leftOut, isInconclusive } = summarise(taken, { skipUpgrade, mustBeWhole, upgrade });
    const skipped = gates.find(({ name, verdict }) => name === "upgrade" && verdict === "skip");
    if (skipped && !leftOut) log.info(`${label} skips the upgrade test: ${skipped.message}`);
    return {
      ...taken.first.evidence,
      ...failed && await this.#evidenceOf(failed),
      label,
      slug: label.replace(" in ", " ").replace(/[^\w.-]+/g, " ").trim().replaceAll(" ", "-"),
      variant: subject.variant?.tag,
      backend,
      image: subject.reference,
      imageId: subject.image?.id,
      mode: spec.mode,
      lowered,
      quick,
      leftOut: quick ? QUICK_NOTE : leftOut,
      comparedWith: taken.published?.images.flatMap(({ subject }) => subject.image?.id ?? []),
      isInconclusive,
      timestamp: timestamp(),
      ms: performance.now() - started,
      gates,
      findings: taken.findings,
      passed: gates.every(({ verdict }) => verdict !== "fail"),
    };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#browser?.[Symbol.asyncDispose]();
  }
}
