import type { Semaphore } from "../core/concurrency.ts";
import { LiveRow } from "../core/live_list.ts";
import type { Backend, Stopped } from "../runtime/backend.ts";
import type { Gate } from "./gates/gate.ts";
import { handOver } from "./gates/ownership.ts";
import type { Observation } from "./observe/observation.ts";
import { observeStopped } from "./observe/readers.ts";
import { type Evidence, firstFailure, type GateResult } from "./result.ts";
import { type ClientState, Round } from "./round.ts";
import type { RoundPlan } from "./rounds.ts";
import { runGates } from "./run_gates.ts";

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
export interface LaneSetting {
  /** The CPUs of the host. A round holds one, but for the time in which it only waits. */
  readonly slots: Semaphore;
  gatesOf(plan: RoundPlan): Gate[];
  /** Whether a report will show the log of a pass too. */
  readonly keepLog: boolean;
}

/** Rounds that follow each other on the same volumes. */
export class Lane implements AsyncDisposable {
  #last?: { plan: RoundPlan; stopped?: Stopped; seeded: ClientState };

  constructor(readonly backend: Backend, private readonly setting: LaneSetting & { signal: AbortSignal }) {}

  /** Starts an image, takes it through its gates, and notes what it sees. An app that has failed is left as it is. */
  async take(plan: RoundPlan): Promise<RoundResult> {
    const { backend, setting: { slots, gatesOf, keepLog, signal } } = this;
    const { name, subject, isPublished } = plan;
    const isMain = name === "first" && !isPublished;
    using row = new LiveRow(subject.label);
    using slot = await slots.take(signal);
    const started = performance.now();
    if (!isMain) row.show(isPublished ? "published" : name);
    if (name === "second owner" && this.#last) await handOver(backend.volumes, { from: this.#last.plan, to: plan });
    const stopped = name === "restart" ? this.#last?.stopped : undefined;
    await using round = new Round(plan, { backend, stopped, seeded: this.#last?.seeded, slot, row, signal });
    const gates = await runGates(round, {
      gates: gatesOf(plan),
      onGate: (title) => isMain && row.show(title),
      keepLog: keepLog && isMain,
    });
    const { seen, evidence } = round;
    seen.failure = firstFailure(gates);
    seen.log ??= evidence.log;
    this.#last = { plan, seeded: round.seeded, stopped: plan.stops && !seen.failure ? await round.stop() : undefined };
    if (this.#last.stopped) Object.assign(seen, await observeStopped(round, this.#last.stopped));
    return { plan, lane: this, gates, seen, evidence, ms: performance.now() - started };
  }

  [Symbol.asyncDispose](): PromiseLike<void> {
    return this.backend[Symbol.asyncDispose]();
  }
}
