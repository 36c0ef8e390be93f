import { Failure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { type Equipment, equipmentOf, lostEquipment } from "../inventory/programs.ts";
import { labelOf } from "../plan/labels.ts";
import type { Volume } from "../project/volumes.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import { ImageFiles } from "../tools/image_files.ts";
import { PodmanBackend } from "./backends/podman.ts";
import { abandonedData, type Listing, mayHaveStartedAnew, parseListing } from "./data/compare.ts";
import LIST from "./data/list.sh" with { type: "text" };
import { composeVolumes, dataFolders, declaredVolumes, lastingVolumes } from "./data/volumes.ts";
import { silentPorts } from "./gates/exposed.ts";
import { gatesFor } from "./gates/list.ts";
import { borrow, predecessorsOf } from "./predecessors.ts";
import { failedAgain, type Repeated, type RepeatGates } from "./repeat.ts";
import { upgradeLine } from "./rerun.ts";
import { type GateResult, theGate } from "./result.ts";
import { firstFailure, runGates } from "./run_gates.ts";
import { exposedPorts, resolveSpec, type Spec, type Subject } from "./spec.ts";
import { Trial } from "./trial.ts";

const LEAST_PORT_PATIENCE_MS = 10_000;
const ACCEPT_ADVICE = "If this change is meant, put [skip upgrade] into the commit message.";

/** What the tester lends to an upgrade test. */
export interface UpgradeJob {
  readonly subject: Subject;
  readonly spec: Spec;
  readonly repeatGates: RepeatGates;
}

/** One image, on volumes that outlast its container. */
class Installation implements AsyncDisposable {
  readonly trial: Trial;
  readonly backend: PodmanBackend;

  /** It takes over the volumes of `earlier`. */
  constructor(subject: Subject, spec: Spec, earlier?: Installation) {
    this.backend = new PodmanBackend(subject, spec, earlier?.backend);
    this.trial = new Trial(subject, spec, this.backend);
  }

  /** Starts it with only the gates that show that it is up. Returns the one that has failed. */
  async bringUp(): Promise<GateResult | undefined> {
    const gates = gatesFor({ ...this.trial.spec, ready: undefined, checks: [] }).filter(({ name }) =>
      name !== "ownership" && name !== "re-chown"
    );
    return firstFailure(await runGates(this.trial, { gates, onGate() {}, keepLog: false }));
  }

  /** Lists its data once it has stopped, or says why that cannot be done. */
  async listData(): Promise<Listing | string> {
    const folders = dataFolders(this.trial.spec.volumes);
    const { code, stdout, tail } = await this.backend.runScript(LIST, folders);
    return code === 0 ? parseListing(stdout, folders) : tail.at(-1) ?? `exit code ${code}`;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.trial[Symbol.asyncDispose]();
  }
}

async function equipment({ engine, image, reference }: Subject): Promise<Equipment> {
  await using files = new ImageFiles(engine, image?.id ?? reference);
  return equipmentOf({ root: await files.folder({ forUs: true }), settings: image?.settings ?? {} });
}

/** Throws if a port that is still exposed has listened before, and no longer does. */
async function checkPorts({ before, after }: { before: Trial; after: Trial }): Promise<void> {
  const ports = exposedPorts(after.subject.image).filter((port) =>
    before.listening.includes(port) && !after.listening.includes(port)
  );
  const deadline = Math.max(after.wait.deadline, performance.now() + LEAST_PORT_PATIENCE_MS);
  for (const [port, trouble] of await silentPorts(after, { ports, deadline }) ?? []) {
    throw new Failure(`port ${port} listened before, and now ${trouble}`);
  }
}

/** Throws if the new image has started empty beside the old data. Returns a warning if that cannot be told. */
async function checkData(after: Installation, old: Listing | string): Promise<string[]> {
  const unknown = (why: string): string[] => [`its data is not compared: ${why}`];
  if (typeof old === "string") return unknown(old);
  const upgraded = await after.listData();
  if (typeof upgraded === "string") return unknown(upgraded);
  if (!mayHaveStartedAnew({ old, upgraded })) return [];
  await using empty = new Installation({ ...after.trial.subject, isQuiet: true }, after.trial.spec);
  const failed = await empty.bringUp();
  if (failed) throw new Failure(`on empty volumes, ${theGate(failed)} failed: ${failed.message}`);
  await empty.trial.stopCleanly();
  const fresh = await empty.listData();
  if (typeof fresh === "string") return unknown(fresh);
  const lost = abandonedData({ old, upgraded, fresh });
  if (lost) throw new Failure(`it has left the old data in ${lost.old} untouched, and started empty in ${lost.anew}`);
  return [];
}

function volumesFor({ subject, spec }: UpgradeJob, old: Subject): Volume[] {
  const declared = lastingVolumes(spec, declaredVolumes([old.image, subject.image]));
  return dataFolders(declared).length > 0 ? declared : lastingVolumes(spec, composeVolumes(subject));
}

async function upgradeFrom(published: PublishedImage, job: UpgradeJob): Promise<Repeated> {
  const { subject, spec, repeatGates } = job;
  await using cleanup = new AsyncDisposableStack();
  const old = { ...subject, ...await borrow(published, { engine: subject.engine, cleanup }), isQuiet: true };
  const under = published.foundAt.replace(subject.target?.suffix ?? "", "");
  const what = `the published ${labelOf(old.image.labels, "version") ?? "image"}${
    under === subject.variant?.tag ? "" : ` (:${under})`
  }`;
  const volumes = volumesFor(job, old);
  const hasData = dataFolders(volumes).length > 0;

  // The ready line, the checks and the baseline describe the new version.
  const asked = resolveSpec(old, { puid: spec.puid, mode: spec.mode === "screenshot" ? "health" : spec.mode });
  const before = cleanup.use(new Installation(old, { ...asked, volumes, wait: spec.wait, status: undefined }));
  const broken = await before.bringUp();
  if (broken) {
    return { verdict: "skip", message: `${what} does not start, so there is no data to upgrade: ${broken.message}` };
  }
  const seconds = Math.ceil((performance.now() - before.trial.startedAt) / 1000);
  const stoppedCleanly = !(await before.trial.stopCleanly()).trouble;
  const oldData = hasData ? await before.listData() : undefined;

  const after = cleanup.use(new Installation(subject, { ...spec, volumes }, before));
  const failed = firstFailure(await repeatGates(after.trial));
  const evidence = {
    ...after.trial.evidence,
    rerun: upgradeLine({ before: before.trial, after: after.trial, seconds }),
  };
  if (failed) {
    return failedAgain({ ...failed, details: [...failed.details ?? [], ACCEPT_ADVICE] }, {
      when: `on the data of ${what}`,
      evidence,
    });
  }
  try {
    await checkPorts({ before: before.trial, after: after.trial });
    const { trouble } = stoppedCleanly || hasData ? await after.trial.stopCleanly() : {};
    if (trouble && stoppedCleanly) throw new Failure(`it stopped cleanly before, and now ${trouble}`);
    const warnings = [
      ...oldData ? await checkData(after, oldData) : [],
      ...lostEquipment(await equipment(old), await equipment(subject)),
    ];
    const found = { warnings: warnings.map((warning) => `compared with ${what}, ${warning}`) };
    return hasData ? { ...found, verdict: "pass", message: `from ${what}` } : {
      ...found,
      verdict: "skip",
      message: "neither the image nor compose.yaml has a volume, so no data is carried over",
    };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return {
      verdict: "fail",
      message: `compared with ${what}, ${error.message}`,
      details: [...error.details, ACCEPT_ADVICE],
      evidence,
    };
  }
}

/** Tests the new image on the data of each image that its tags hold now, and checks that what worked still works. */
export async function testUpgrade(job: UpgradeJob): Promise<Repeated> {
  const { subject, spec } = job;
  if (!subject.target || spec.compose || spec.mode === "command") {
    return { verdict: "skip", message: "a stack or a command has no upgrade test" };
  }
  const predecessors = await predecessorsOf(subject, subject.target);
  if (typeof predecessors === "string") return { verdict: "skip", message: predecessors };
  const outcomes: Repeated[] = [];
  for (const published of predecessors) {
    const outcome = await upgradeFrom(published, job);
    if (outcome.verdict === "fail") return outcome;
    outcomes.push(outcome);
  }
  return {
    verdict: outcomes.some(({ verdict }) => verdict === "pass") ? "pass" : "skip",
    message: unique(outcomes.map(({ message }) => message)).join("; "),
    warnings: outcomes.flatMap(({ warnings = [] }) => warnings),
  };
}
