// A test is rounds in two lanes, which run side by side where they can:
//
//   first     → restart
//   published → upgrade → second owner
//
// Without an upgrade, the second owner follows the restart.

import { allFinished, inBackground } from "../core/concurrency.ts";
import { asFailure, Failure, ignoreFailure } from "../core/errors.ts";
import { abortable } from "../core/poll.ts";
import { sumOf } from "../core/text.ts";
import type { FileFacts } from "../inventory/file_facts.ts";
import type { Backend } from "../runtime/backend.ts";
import type { Launch, Subject } from "../runtime/spec.ts";
import { type Comparison, isInDoubt, type JudgedFinding, judgeImage } from "./findings.ts";
import type { Gate } from "./gates/gate.ts";
import { gatesFor, publishedGatesFor } from "./gates/list.ts";
import { isLeftToRules, Lane, type LaneSetting, type RoundResult } from "./lane.ts";
import type { readImage } from "./observe/image.ts";
import type { Observations } from "./observe/observation.ts";
import { type Predecessor, type Published, type PublishedImages, unavailable } from "./published.ts";
import { firstRound, limitsRound, restartRound, type RoundPlan, secondOwnerRound, upgradeRounds } from "./rounds.ts";
import { unreadableIn } from "./rules/unreadable.ts";

const COMING_UP = ["shell", "ready", "port", "health"];

/** All that a test needs from the world. */
export interface TestSetting extends Launch, Pick<LaneSetting, "slots" | "keepLog"> {
  newBackend(): Backend;
  readonly published: Pick<PublishedImages, "own" | "sibling">;
  screenshotGate(plan: RoundPlan): Gate | undefined;
  readonly readImage: typeof readImage;
  /** Whether two of its apps would take the same port or folder, so that only one may run at a time. */
  readonly takesTurns: boolean;
  /** Whether it is compared with the published images, which needs no upgrade. */
  readonly compares: boolean;
  readonly failOnWarning?: boolean;
}

/** The rounds of one image by itself. */
interface OwnRounds {
  readonly first: RoundResult;
  restart?: RoundResult;
  secondOwner?: RoundResult;
  limits?: RoundResult;
}

/** The rounds on the data of one published image. There is no upgrade if that does not start. */
export interface UpgradeRounds {
  readonly from: Predecessor;
  readonly published: RoundResult;
  readonly upgrade?: RoundResult;
}

/** What has come of a test's rounds. */
export interface Taken extends OwnRounds {
  readonly upgrades: readonly UpgradeRounds[];
  /** Unset if nothing needed to know. */
  readonly published?: Published;
  readonly findings: readonly JudgedFinding[];
}

function hasFailed(...results: (RoundResult | undefined)[]): boolean {
  return results.some((result) => result?.seen.failure);
}

function observationsOf({ first, restart, secondOwner, limits }: OwnRounds): Observations {
  const { subject: { project, image, variant }, spec } = first.plan;
  const later = { restart: restart?.seen, secondOwner: secondOwner?.seen, limits: limits?.seen };
  return { project, image, variant, spec, first: first.seen, ...later };
}

/** The rounds of one subject. Its containers and volumes last until it is disposed. */
export class Test implements AsyncDisposable {
  readonly #lanes: Lane[] = [];
  /** Aborts the second lane, whose result is no news once the first has failed. */
  readonly #failed = new AbortController();
  readonly #upgrades: UpgradeRounds[] = [];
  #published?: Published;
  #upMs?: number;
  readonly #files = new Map<Subject, Promise<FileFacts | undefined>>();
  #unreadImage?: string;
  /** A job that fails after a restart says nothing by failing after an upgrade. */
  #unrepeatableJobs?: readonly string[];

  constructor(private readonly setting: TestSetting) {}

  async #readImage(subject: Subject, paths: string[] = []): Promise<FileFacts | undefined> {
    const published = subject === this.setting.subject ? undefined : { paths };
    return await this.setting.readImage(subject, published)
      .catch((error) => void (this.#unreadImage ??= asFailure(error).message));
  }

  #filesOf({ subject }: Pick<Launch, "subject">): Promise<FileFacts | undefined> {
    return this.#files.getOrInsertComputed(subject, () => inBackground(this.#readImage(subject)));
  }

  #newLane(...calledOff: AbortSignal[]): Lane {
    const { subject, newBackend, screenshotGate, slots, keepLog } = this.setting;
    const signal = AbortSignal.any([subject.engine.session.signal, ...calledOff]);
    const gatesOf = (plan: RoundPlan): Gate[] =>
      plan.isPublished
        ? publishedGatesFor(plan, screenshotGate(plan), () => this.#upMs)
        : gatesFor(plan, screenshotGate(plan));
    const lane = new Lane(newBackend(), { slots, keepLog, gatesOf, filesOf: (plan) => this.#filesOf(plan), signal });
    this.#lanes.push(lane);
    return lane;
  }

  async #take(lane: Lane, plan: RoundPlan): Promise<RoundResult> {
    if (this.setting.takesTurns) {
      await allFinished(this.#lanes.filter((other) => other !== lane).map(({ backend }) => backend.removeApp()));
    }
    // The files are read while the container starts.
    this.#filesOf(plan);
    const isReplaced = plan.name === "upgrade" || plan.name === "second owner";
    const unrepeatableJobs = isReplaced ? this.#unrepeatableJobs : undefined;
    const result = await lane.take({ ...plan, spec: { ...plan.spec, unrepeatableJobs } });
    if (plan.name === "restart") this.#unrepeatableJobs ??= result.seen.stop?.failedJobs?.map(({ name }) => name);
    return result;
  }

  /** The first lane, of the new image or the published one. */
  async #firstAndRestart(plan: RoundPlan): Promise<OwnRounds> {
    const first = await this.#take(this.#newLane(), plan);
    this.#upMs ??= sumOf(first.gates.filter(({ name }) => COMING_UP.includes(name)).map(({ ms }) => ms));
    if (!plan.spec.restart || hasFailed(first)) return { first };
    return { first, restart: await this.#take(first.lane, restartRound(plan)) };
  }

  async #secondOwnerAfter({ lane, plan, seen }: RoundResult): Promise<RoundResult | undefined> {
    const { subject, spec: { puid } } = plan;
    if (seen.failure || seen.ignoresPuid || !puid) return undefined;
    const next = secondOwnerRound(plan);
    // Where others' images keep their data is not known, so a stack of those starts empty.
    if (!subject.image) {
      return await this.#take(this.#newLane(), { ...next, spec: { ...next.spec, seed: this.setting.spec.seed } });
    }
    return seen.hasUser || puid === "asked" ? await this.#take(lane, next) : undefined;
  }

  /** The second lane, once for each published image. Returns the round of the second owner, if it got that far. */
  async #upgrade(): Promise<RoundResult | undefined> {
    for (const from of this.#published?.images ?? []) {
      const plans = upgradeRounds(this.setting, from.subject);
      const lane = this.#newLane(this.#failed.signal);
      const published = await this.#take(lane, plans.published);
      const { isHostFault, failure } = published.seen;
      if (failure && isHostFault) {
        const { message, details } = failure;
        this.#published = unavailable(new Failure(`cannot run ${from.name}: ${message}`, { details }));
        return undefined;
      }
      // Without the seed, neither the checks nor the page would find their data.
      const unseeded = published.seen.seedFailure && { checks: [], baseline: undefined };
      const plan = { ...plans.upgrade, spec: { ...plans.upgrade.spec, ...unseeded } };
      const upgrade = hasFailed(published) ? undefined : await this.#take(lane, plan);
      this.#upgrades.push({ from, published, upgrade });
      if (hasFailed(upgrade)) return undefined;
    }
    const seeded = this.#upgrades.findLast(({ upgrade, published }) => upgrade && !published.seen.seedFailure);
    return seeded?.upgrade && await this.#secondOwnerAfter(seeded.upgrade);
  }

  /** Takes the new image through its rounds, until one fails. */
  async #takeRounds(): Promise<OwnRounds> {
    const { setting, setting: { spec, takesTurns, compares } } = this;
    const firstLane = this.#firstAndRestart(firstRound(setting));
    const ended = firstLane.then(({ first, restart }) => hasFailed(first, restart), () => true)
      .then((isLost) => isLost && this.#failed.abort());
    const secondLane = (async () => {
      if (takesTurns) await ended;
      this.#failed.signal.throwIfAborted();
      if (compares) this.#published = await abortable(setting.published.own(), this.#failed.signal).catch(unavailable);
      return spec.upgrade ? await this.#upgrade() : undefined;
    })().catch((error: unknown) => error === this.#failed.signal.reason ? undefined : Promise.reject(error));
    await allFinished<unknown>([firstLane, secondLane]);
    const own = await firstLane;
    if (hasFailed(own.first, own.restart)) this.#upgrades.length = 0;
    if (hasFailed(own.first, own.restart, this.#upgrades.at(-1)?.upgrade)) return own;
    own.secondOwner = await secondLane ?? await this.#secondOwnerAfter(own.restart ?? own.first);
    const limits = spec.restart && !hasFailed(own.secondOwner) && limitsRound(setting, this.#upMs ?? 0);
    return limits ? { ...own, limits: await this.#take(this.#newLane(), limits) } : own;
  }

  /** Gives the published image the test that the new one has had, to see which flaws are old. */
  async #retakeWithPublished({ first, secondOwner }: OwnRounds): Promise<Observations | undefined> {
    const { published, spec } = this.setting;
    const found = this.#published ??= await published.own().catch(unavailable);
    if (found.failure) return undefined;
    // A language's new release exits as its others do.
    const from = found.images[0] ??
      (first.seen.end ? (await published.sibling().catch(ignoreFailure))?.images[0] : undefined);
    if (!from) return undefined;
    // The upgrade was a second start too.
    const restart = spec.restart || spec.upgrade;
    const plan = { ...firstRound({ subject: from.subject, spec: { ...spec, restart } }), isPublished: true };
    const rounds = await this.#firstAndRestart(plan);
    const last = rounds.restart ?? rounds.first;
    // A restarted container still has its first log, so only a new one shows whether the line comes on old data.
    const upgrade = this.#upgrades.at(-1)?.upgrade?.seen.missedReady && !hasFailed(last)
      ? await this.#take(last.lane, { ...restartRound(plan), name: "upgrade" })
      : undefined;
    if (secondOwner) rounds.secondOwner = await this.#secondOwnerAfter(upgrade ?? last);
    return { ...observationsOf(rounds), upgrade: upgrade?.seen, files: await this.#filesOf(from) };
  }

  async #comparisonWith(from: Predecessor, own: Observations): Promise<Comparison> {
    const { name, subject, subject: { project, image, variant } } = from;
    const facts = { project, image, variant, files: await this.#filesOf(from) };
    const { published, upgrade } = this.#upgrades.find((rounds) => rounds.from === from) ?? {};
    if (!published || !upgrade || hasFailed(upgrade)) return { name, facts };
    const restricted = new Set(facts.files?.restricted);
    // What was not restricted there was either open or missing.
    const paths = unreadableIn(own).filter((path) => !restricted.has(path));
    const files = facts.files && paths.length > 0 ? await this.#readImage(subject, paths) : facts.files;
    const old = { ...observationsOf({ first: published }), files };
    return { name, facts, rounds: { image: { ...own, upgrade: upgrade.seen }, published: old } };
  }

  /** Takes the rounds, and has them judged. Only a finding in doubt costs the published image a whole test. */
  async run(): Promise<Taken> {
    const { published, compares, failOnWarning } = this.setting;
    const rounds = await this.#takeRounds();
    const isLost = [rounds.first, rounds.restart, this.#upgrades.at(-1)?.upgrade, rounds.secondOwner]
      .some((result) => result?.seen.failure && !isLeftToRules(result));
    // An image that may exit, as a language's does, has called the second lane off.
    if (compares && !isLost) this.#published ??= await published.own().catch(unavailable);
    const files = await this.#filesOf(this.setting);
    const own = { ...observationsOf(rounds), files, upgrade: this.#upgrades.at(-1)?.upgrade?.seen };
    const comparisons = await allFinished(this.#published?.images.map((from) => this.#comparisonWith(from, own)) ?? []);
    const judge = (retaken?: Observations): JudgedFinding[] =>
      judgeImage({ ...own, unreadImage: this.#unreadImage }, comparisons, { retaken, failOnWarning });
    const found = judge();
    const retaken = !isLost && found.some(isInDoubt) ? await this.#retakeWithPublished(rounds) : undefined;
    const findings = retaken ? judge(retaken) : found;
    return { ...rounds, upgrades: this.#upgrades, published: this.#published, findings };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.allSettled(this.#files.values());
    await allFinished(this.#lanes.splice(0).map(async ({ backend }) => await backend[Symbol.asyncDispose]()));
  }
}
