// A broken upstream release holds back only itself: the image's patch goes out on the published version.

import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { keepsPublishedVersion, needsOnlyPatch, patchInstead } from "../freshness/rebuild.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Target } from "../plan/plan.ts";
import { type BuildTurn, withFallback } from "./building.ts";
import { gateFailure, type TargetResult } from "./outcome.ts";
import type { ProjectRun } from "./run.ts";

/** The result of a target that has an image. */
export type BuiltResult = TargetResult & { readonly built: BuiltImage };

/** The result of a target that is still to be built. */
export type Unbuilt = TargetResult & { readonly target: Target };

/** How a target is built. */
export interface Attempts {
  readonly run: ProjectRun;
  readonly turn: BuildTurn;
  /** Builds and tests it. */
  attempt(from: Unbuilt, turn: BuildTurn): Promise<BuiltResult>;
}

/** Builds and tests a target. If a new upstream version fails, that waits, and the published one is patched. */
export async function buildOrPatch(
  start: Unbuilt,
  { run, turn, attempt }: Attempts,
): Promise<TargetResult> {
  const { target, reasons, assessment } = start;
  const build = (from: Unbuilt, turn: BuildTurn): Promise<BuiltResult> =>
    withFallback(target, { turn, attempt: (_, turn) => attempt(from, turn) });
  const isPatch = needsOnlyPatch(reasons);
  const keep = assessment && (isPatch || keepsPublishedVersion(assessment)) ? assessment.published : undefined;
  const trying = build(start, { ...turn, isPatch, keep });
  const version = reasons.find(({ version }) => version)?.version;
  if (!version || !assessment || assessment.hold) return await trying;

  const first = await trying.catch(asFailure);
  const isUnbuilt = first instanceof Failure;
  if (!isUnbuilt && first.outcome !== "failed") return first;
  // A signal or a host that has dropped out says nothing about the version.
  run.session.signal.throwIfAborted();
  if (isUnbuilt && !await run.builders.confirm(turn.engine)) throw first;
  const patch = patchInstead(assessment, reasons);
  if (!patch) return isUnbuilt ? Promise.reject(first) : first;

  if (isUnbuilt) log.error(first);
  const tests = isUnbuilt ? [] : first.tests;
  const error = isUnbuilt ? reasonOf(first) : gateFailure(tests) ?? "its test has failed";
  const waiting = { version, tests, error, needsPatch: patch.reasons.length > 0 };
  if (!waiting.needsPatch) return { ...start, outcome: "failed", waiting };
  log.warn(`${target.label} has failed with version ${version}; patching ${assessment.version} instead`);
  const from = { ...start, reasons: patch.reasons, waiting };
  const again = { ...turn, isPatch: patch.reusesStages, keep: assessment.published };
  // Without the argument, a build that reuses no stage would only get the new version again.
  return await (patch.takesVersion ? build(from, again) : attempt(from, again));
}
