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
import { isMain, type RoundPlan } from "./rounds.ts";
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

/** Whether a round's failure is for the rules to judge, and does not fail the test by itself. */
export function isLeftToRules({ plan: { name, subject, spec }, seen }: RoundResult): boolean {
  if (name === "limits") return true;
  if (seen.isHostFault) return false;
  if (name === "first") return seen.end !== undefined && !subject.project.hasCit;
  return name === "second owner" && spec.puid !== "asked" && seen.failure?.what === undefined;
}

/** What a test gives to one of its lanes. */
export interface LaneSetting extends Pick<RoundSetting, "filesOf" | "keepLog" | "signal"> {
  /** The CPUs of the host. A round holds one, but for the time in which it only waits. */
  readonly slots: Semaphore;
  gatesOf(plan: RoundPlan): Gate[];
}

/** Rounds that follow each other on the same volumes. */
export class Lane {
  #last?: { plan: RoundPlan; stopped?: Stopped; seeded: Client };

  constructor(readonly backend: Backend, private readonly setting: LaneSetting) {}

  /** Starts an image, takes it through its gates, and notes what it sees. An app that has failed is left as it is. */
  async take(plan: RoundPlan): Promise<RoundResult> {
    const { backend, setting } = this;
    const { name, subject, isPublished } = plan;
    using row = new LiveRow(subject.label);
    using slot = await setting.slots.take(setting.signal);
    const started = performance.now();
    if (!isMain(plan)) row.show(isPublished ? "comparison" : name);
    const before = this.#last;
    const stopped = name === "restart" ? before?.stopped : undefined;
    await using round = new Round(plan, { ...setting, backend, stopped, seeded: before?.seeded, slot, row });
    const { seen, evidence } = round;
    const gates: GateResult[] = [];
    try {
      if (name === "second owner" && before) await handOver(backend.volumes, { from: before.plan, to: plan });
      gates.push(...await runGates(round, setting.gatesOf(plan)));
      seen.failure = firstFailure(gates);
      seen.log ??= evidence.log;
      const said = [seen.failure?.message, seen.failure?.details].join();
      seen.isHostFault = !round.isStarted && !CANNOT_START.test(said) && !STACK_STAYS_DOWN.test(said);
      const left = plan.stops && !seen.failure ? await round.stop() : undefined;
      this.#last = { plan, seeded: round.seeded, stopped: left };
      if (left) Object.assign(seen, await observeStopped(round, left));
    } catch (error) {
      const { message, details } = asFailure(error);
      gates.push(seen.failure = { name: "data", verdict: "fail", ms: 0, message, details });
      seen.isHostFault = true;
    }
    return { plan, lane: this, gates, seen, evidence, ms: performance.now() - started };
  }
}
