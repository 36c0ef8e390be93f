import { allFinished } from "../core/concurrency.ts";
import { Failure, ignoreFailure } from "../core/errors.ts";
import { excerpt, firstFew, unique } from "../core/text.ts";
import { equipmentOf, locate, lostEquipment, type Tree } from "../inventory/programs.ts";
import { labelOf } from "../plan/labels.ts";
import type { Volume } from "../project/volumes.ts";
import { borrow } from "../registry/borrow.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import { ImageFiles } from "../tools/image_files.ts";
import { newErrors } from "./comparison/log_errors.ts";
import { newlyUnreadable, unreadablePaths } from "./comparison/unreadable.ts";
import { abandonedData, type Listing, mayHaveStartedAnew } from "./data/compare.ts";
import { lossWarnings } from "./data/read.ts";
import { composeVolumes, dataFolders, declaredVolumes, lastingVolumes } from "../runtime/volumes.ts";
import { silentPorts } from "./gates/exposed.ts";
import { Installation } from "./installation.ts";
import { predecessorsOf } from "./predecessors.ts";
import { failedAgain, type Repeated, type RepeatGates } from "./repeat.ts";
import { upgradeLine } from "./rerun.ts";
import { theGate } from "./result.ts";
import { firstFailure } from "./run_gates.ts";
import { exposedPorts, resolveSpec, type Spec, type Subject } from "../runtime/spec.ts";
import type { Trial } from "./trial.ts";

const LEAST_PORT_PATIENCE_MS = 10_000;
const RERUN = { settleS: 5, waitS: 20 };
const ACCEPT_ADVICE = "If this change is meant, put [skip upgrade] into the commit message.";

/** What the tester lends to an upgrade test. */
export interface UpgradeJob {
  readonly subject: Subject;
  readonly spec: Spec;
  readonly repeatGates: RepeatGates;
  /** What the new image has logged on empty volumes. */
  readonly firstLog: readonly string[];
}

/** What a running app shows of itself, to compare with its successor. */
interface Condition {
  readonly log: readonly string[];
  readonly unreadable?: readonly string[];
}

async function conditionOf(trial: Trial): Promise<Condition> {
  const [log, unreadable] = await Promise.all([trial.readLog(), unreadablePaths(trial)]);
  return { log, unreadable };
}

/** What the new image's files lack, or hide from the app, that the old one's offered. */
async function fileWarnings([old, now]: readonly [Subject & Condition, Subject & Condition]): Promise<string[]> {
  await using cleanup = new AsyncDisposableStack();
  const [before, after] = await allFinished([old, now].map(async ({ engine, image, reference }): Promise<Tree> => ({
    root: await cleanup.use(new ImageFiles(engine, image?.id ?? reference)).folder({ forUs: true }),
    settings: image?.settings ?? {},
  }))) as [Tree, Tree];
  const hidden = old.unreadable && now.unreadable
    ? newlyUnreadable({ before: old.unreadable, after: now.unreadable }, (path) => !!locate(before.root, path))
    : [];
  return [
    ...lostEquipment(equipmentOf(before), equipmentOf(after)),
    ...hidden.length > 0
      ? [`the app's user can no longer read ${firstFew(hidden)}; start the RUN step with umask 022`]
      : [],
  ];
}

/**
 * The errors that only the new image logs. The published one has run only once, and without the checks. So before any
 * error counts, that image goes through all that the new one did.
 */
async function logWarnings(
  { repeatGates, spec, firstLog }: UpgradeJob,
  { old, logs }: { old: Trial; logs: { before: readonly string[]; after: readonly string[] } },
): Promise<string[]> {
  const suspects = newErrors([...firstLog, ...logs.after], logs.before);
  if (suspects.length === 0) return [];
  await using again = new Installation(old.subject, { ...old.spec, settle: 0 });
  const { trial } = again;
  if (!await again.bringUp()) {
    await trial.stopCleanly();
    trial.spec = {
      ...spec,
      ready: undefined,
      settle: Math.max(spec.settle, RERUN.settleS),
      wait: Math.min(spec.wait, RERUN.waitS),
    };
    await repeatGates(trial);
  }
  const errors = newErrors(suspects, await trial.readLog());
  return errors.length > 0
    ? [`its log has a new error: ${firstFew(errors.map((line) => excerpt(line.trim())), 2)}`]
    : [];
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
  await using empty = new Installation({ ...after.trial.subject, isQuiet: true }, { ...after.trial.spec, seed: [] });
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
  if (broken?.what) {
    // A seed may need what only the new version has, and then the checks would find no data.
    const warnings = [`is not tested on the data of ${what}, where ${theGate(broken)} failed: ${broken.message}`];
    return { verdict: "skip", message: `the seed does not work on ${what}`, warnings };
  }
  if (broken) {
    return { verdict: "skip", message: `${what} does not start, so there is no data to upgrade: ${broken.message}` };
  }
  const seconds = Math.ceil((performance.now() - before.trial.startedAt) / 1000);
  const then = await conditionOf(before.trial);
  const stoppedCleanly = !(await before.trial.stopCleanly()).trouble;
  const oldFiles = await before.readData().catch(ignoreFailure);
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
    const now = await conditionOf(after.trial);
    const { trouble } = stoppedCleanly || hasData ? await after.trial.stopCleanly() : {};
    if (trouble && stoppedCleanly) throw new Failure(`it stopped cleanly before, and now ${trouble}`);
    const warnings = [
      ...oldData ? await checkData(after, oldData) : [],
      ...(await lossWarnings(oldFiles, () => after.readData())).map((loss) => `it ${loss}`),
      ...await fileWarnings([{ ...old, ...then }, { ...subject, ...now }]),
      ...await logWarnings(job, { old: before.trial, logs: { before: then.log, after: now.log } }),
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
