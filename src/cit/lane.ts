import type { Semaphore } from "../core/concurrency.ts";
import { asFailure } from "../core/errors.ts";
import { LiveRow } from "../core/live_list.ts";
import type { Backend, Stopped } from "../runtime/backend.ts";
import type { Gate } from "./gates/gate.ts";
import { handOver } from "./gates/ownership.ts";
import type { Observation } from "./observe/observation.ts";
import { observeStopped } from "./observe/readers.ts";
import { type Evidence, firstFailure, type GateResult } from "./result.ts";
import { Round, type RoundSetting } from "./round.ts";
import type { RoundPlan } from "./rounds.ts";
import { runGates } from "./run_gates.ts";
import type { Client } from "./steps/client.ts";

/** What the runtimes say of an image whose command or user is wrong. */
const CANNOT_START =
  /executable|exec format|no command|not found in \$PATH|no such file|permission denied|unable to find (user|group)/i;
/** A stack counts as started only once its last service is, so the others can fail before that. */
const STACK_STAYS_DOWN = /lost its (job|service) |the stack did not come up/;

/** How a round went. */
export interface RoundResult {
  readonly plan: RoundPlan;
  /** Where its container is. */
  readonly lane: Lane;
  readonly gates: readonly GateResult[];
  readonly seen: Observation;
  readonly evidence: Evidence;
  readonly ms: number;
}

/** What the lanes of one test share. */
export interface LaneSetting extends Pick<RoundSetting, "filesOf"> {
  /** The CPUs of the host. A round holds one, but for the time in which it only waits. */
  readonly slots: Semaphore;
  gatesOf(plan: RoundPlan): Gate[];
  /** Whether a report will show the log of a pass too. */
  readonly keepLog: boolean;
}

/** Rounds that follow each other on the same volumes. */
export class Lane implements AsyncDisposable {
  #last?: { plan: RoundPlan; stopped?: Stopped; seeded: Client };

  constructor(readonly backend: Backend, private readonly setting: LaneSetting & { signal: AbortSignal }) {}

  /** Starts an image, takes it through its gates, and notes what it sees. An app that has failed is left as it is. */
  async take(plan: RoundPlan): Promise<RoundResult> {
    const { backend, setting: { slots, gatesOf, filesOf, keepLog, signal } } = this;
    const { name, subject, isPublished } = plan;
    const isMain = name === "first" && !isPublished;
    using row = new LiveRow(subject.label);
    using slot = await slots.take(signal);
    const started = performance.now();
    if (!isMain) row.show(isPublished ? "comparison" : name);
    const before = this.#last;
    const stopped = name === "restart" ? before?.stopped : undefined;
    await using round = new Round(plan, { backend, stopped, seeded: before?.seeded, filesOf, slot, row, signal });
    const { seen, evidence } = round;
    const gates: GateResult[] = [];
    try {
      if (name === "second owner" && before) await handOver(backend.volumes, { from: before.plan, to: plan });
      const onGate = (title: string): void => isMain ? row.show(title) : undefined;
      gates.push(...await runGates(round, { gates: gatesOf(plan), onGate, keepLog: keepLog && isMain }));
      seen.failure = firstFailure(gates);
      seen.log ??= evidence.log;
      const said = [seen.failure?.message, seen.failure?.details].join();
      seen.isHostFault = !round.isStarted && !CANNOT_START.test(said) && !STACK_STAYS_DOWN.test(said);
      this.#last = {
        plan,
        seeded: round.seeded,
        stopped: plan.stops && !seen.failure ? await round.stop() : undefined,
      };
      if (this.#last.stopped) Object.assign(seen, await observeStopped(round, this.#last.stopped));
    } catch (error) {
      const { message, details } = asFailure(error);
      gates.push(seen.failure = { name: "data", verdict: "fail", ms: 0, message, details });
      seen.isHostFault = true;
    }
    return { plan, lane: this, gates, seen, evidence, ms: performance.now() - started };
  }

  [Symbol.asyncDispose](): PromiseLike<void> {
    return this.backend[Symbol.asyncDispose]();
  }
}
