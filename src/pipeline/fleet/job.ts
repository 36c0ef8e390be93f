import { resolve } from "node:path";
import type { TestResult } from "../../cit/result.ts";
import { inBackground } from "../../core/concurrency.ts";
import { Failure, reasonOf } from "../../core/errors.ts";
import type { BuiltImage } from "../../plan/built.ts";
import { type GraphNode, keyOf } from "../../plan/graph.ts";
import type { Cell } from "../../report/blocks.ts";
import type { PipelineOptions } from "../ci_run.ts";
import type { Member } from "./members.ts";

/** A project did not fail itself, but another's failure keeps it from going on. */
export class HeldBack extends Failure {}

/** A promise that is settled from outside, and that nobody has to wait for. */
function milestone<T>(): PromiseWithResolvers<T> {
  const parts = Promise.withResolvers<T>();
  inBackground(parts.promise);
  return parts;
}

/** One project's part in a run over a fleet. */
export class FleetJob {
  /** The other projects that build parents of its targets in this run. */
  parents: FleetJob[] = [];
  /** Itself, and the projects that both need it and are needed by it. They pass together before any is published. */
  group: readonly FleetJob[] = [this];
  /** What has happened to it, for the table. */
  outcome: Cell = { text: "stopped", tone: "warn" };
  hasFailed = false;
  readonly verified: PromiseWithResolvers<void> = milestone();
  readonly released: PromiseWithResolvers<void> = milestone();
  readonly #passed: Map<string, PromiseWithResolvers<BuiltImage>>;

  constructor(readonly member: Member) {
    const { plan } = member;
    this.#passed = new Map(plan.targets.map((target) => [keyOf({ plan, target }), milestone()]));
  }

  /** Itself, and every project of the run that it is built from, directly or not. */
  lineage(): FleetJob[] {
    const found = new Set<FleetJob>([this]);
    for (const job of found) for (const parent of job.parents) found.add(parent);
    return [...found];
  }

  /** The image of one of its targets, once that has passed its own tests. */
  imageOf(node: GraphNode): Promise<BuiltImage> | undefined {
    return this.#passed.get(keyOf(node))?.promise;
  }

  onTested(built: BuiltImage, hasPassed: boolean): void {
    const { plan, name } = this.member;
    const { resolve, reject } = this.#passed.get(keyOf({ plan, target: built.target }))!;
    if (hasPassed) resolve(built);
    else reject(new Failure(`${name}${built.target.label} failed its test, and other images are built from it`));
  }

  /** Records its failure, and stops all that wait for it. */
  fail(error: unknown, results: readonly TestResult[]): void {
    const gates = results.flatMap(({ label, gates }) =>
      gates.filter(({ verdict }) => verdict === "fail").slice(0, 1).map(({ name }) => `the ${name} gate of ${label}`)
    );
    const isOwn = !(error instanceof HeldBack);
    this.hasFailed = isOwn;
    this.outcome = isOwn
      ? { text: `failed: ${gates.join(", ") || reasonOf(error)}`, tone: "fail" }
      : { text: `held back: ${error.message}`, tone: "warn" };
    const reason = isOwn ? new HeldBack(`${this.member.name} failed`) : error;
    for (const { reject } of [this.verified, this.released, ...this.#passed.values()]) reject(reason);
  }

  /** The options with each report in the project's own folder. */
  localise(options: PipelineOptions): PipelineOptions {
    const inFolder = (path?: string): string | undefined => path && resolve(this.member.path, path);
    const { json, junit, report } = options.test;
    return {
      ...options,
      test: { ...options.test, json: inFolder(json), junit: inFolder(junit), report: inFolder(report) },
    };
  }
}
