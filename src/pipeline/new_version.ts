// What is tried when a build fails. A reused stage runs again, and a broken upstream release holds back only itself.

import { asFailure, Failure, ignoreFailure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { needsOnlyPatch, patchInstead, versionToKeep } from "../freshness/rebuild.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Target } from "../plan/plan.ts";
import { gateFailure, type TargetResult } from "../report/outcome.ts";
import type { BuildTurn } from "./building.ts";
import { auditFailure, reviewImages } from "./review.ts";
import type { ProjectRun } from "./run.ts";

/** The result of a target that has an image. */
export type BuiltResult = TargetResult & { readonly built: BuiltImage };

/** The result of a target that is still to be built. */
export type Unbuilt = TargetResult & { readonly target: Target };

/** How a target is built. */
export interface Attempts {
  readonly turn: BuildTurn;
  /** Builds and tests it. */
  attempt(from: Unbuilt, turn: BuildTurn): Promise<BuiltResult>;
}

/** Builds and tests a target. If either fails with a reused stage, whose libraries may have changed, all stages run. */
export async function withFallback(from: Unbuilt, { turn, attempt }: Attempts): Promise<BuiltResult> {
  let hasReused = false;
  const first = await attempt(from, { ...turn, onReuse: () => hasReused = true })
    .catch((error: unknown) => hasReused ? asFailure(error) : Promise.reject(error));
  if (first instanceof Failure) log.warn(first);
  else if (!hasReused || first.outcome !== "failed") return first;
  log.warn(`${from.target.label} has failed with a reused stage; building it again without`);
  return await attempt(from, { ...turn, isPatch: false });
}

/** Why a new version cannot be published, if it cannot. It keeps its review, so that it is audited only once. */
async function whyRefused(run: ProjectRun, tried: BuiltResult | Failure): Promise<string | undefined> {
  if (tried instanceof Failure) return reasonOf(tried);
  if (tried.outcome === "failed") return gateFailure(tried.tests) ?? "its test has failed";
  const { fail } = run.plan.project.audit;
  if (fail === "never") return undefined;
  // An audit that cannot be made is for its own stage to report.
  const reviews = await reviewImages(run, { images: [tried.built], fail }).catch(ignoreFailure) ?? [];
  tried.review = reviews[0];
  return auditFailure(reviews, fail);
}

/** Builds and tests a target. If a new upstream version fails, that waits, and the published one is patched. */
export async function buildOrPatch(
  start: Unbuilt,
  { run, turn, attempt }: Attempts & { run: ProjectRun },
): Promise<TargetResult> {
  const { target, reasons, assessment } = start;
  const trying = withFallback(start, {
    turn: { ...turn, isPatch: needsOnlyPatch(reasons), keep: versionToKeep(start) },
    attempt,
  });
  const version = reasons.find(({ version }) => version)?.version;
  const patch = version && assessment && !assessment.hold && patchInstead(assessment, reasons);
  if (!patch) return await trying;

  const first = await trying.catch(asFailure);
  const error = await whyRefused(run, first);
  if (error === undefined) return await trying;
  // A signal or a host that has dropped out says nothing about the version.
  run.session.signal.throwIfAborted();
  if (first instanceof Failure) {
    if (!await run.hosts.confirm(turn.engine)) throw first;
    log.error(first);
  }
  const tests = first instanceof Failure ? [] : first.tests;
  const waiting = { version, tests, error, needsPatch: patch.reasons.length > 0 };
  if (!waiting.needsPatch) return { ...start, outcome: "failed", waiting };
  log.warn(`${target.label} has failed with version ${version}; patching ${assessment.version} instead`);
  const from = { ...start, reasons: patch.reasons, waiting };
  const again = { ...turn, isPatch: patch.reusesStages, keep: assessment.published };
  // Without the argument, only the stored stage has the published version, however old it is.
  return await (patch.takesVersion
    ? withFallback(from, { turn: again, attempt })
    : attempt(from, { ...again, isAnyAge: true }));
}
