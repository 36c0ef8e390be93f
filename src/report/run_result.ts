// What a run has done with each image, as the summary file and the webhook tell it.
import { unique } from "../core/text.ts";
import type { Assessment, Reason } from "../freshness/assessment.ts";
import { imageNameOf } from "../plan/graph.ts";
import { labelOf } from "../plan/labels.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { failureOf, type ProjectOutcome, type RunOutcome } from "../run/table.ts";

/** How a run has ended for one image. */
export type Result = "published" | "passed" | "repaired" | "unchanged" | "current" | "held" | "blocked" | "failed";

/** One entry of the summary file. A project that cannot be read has no image and no architecture. */
export interface ImageResult {
  readonly project: string;
  readonly image: string | null;
  readonly arch: string | null;
  readonly result: Result;
  readonly reasons: readonly Pick<Reason, "kind" | "message">[];
  readonly version?: string;
  readonly previous_version?: string;
  /** The tags that have moved, also if it failed afterwards. */
  readonly tags?: readonly string[];
  /** The ids of the advisories that the published image no longer has. */
  readonly mended?: readonly string[];
  /** Why it has failed or is blocked. */
  readonly error?: string;
}

/** The summary file. `error` is set if the run has failed. */
export interface RunResult {
  readonly time: string;
  readonly error?: string;
  readonly images: readonly ImageResult[];
}

function resultOf(
  outcome: ProjectOutcome,
  { target, hasMoved }: { target?: Target; hasMoved: boolean },
): Pick<ImageResult, "result" | "error"> {
  const { ending, images, failedTargets } = outcome;
  const { fate, results = [] } = (target && images.get(target)) ?? {};
  if (fate === "held" || (fate === "unchanged" && ending.kind === "done")) return { result: fate };
  if (ending.kind === "done" || (ending.kind === "held back" && hasMoved)) {
    return { result: hasMoved ? "published" : "passed" };
  }
  const isOwn = ending.kind === "failed" && (failedTargets.size === 0 || failedTargets.has(target!));
  const sibling = failedTargets.size > 0 && `${[...failedTargets].map(({ label }) => label).join(" and ")} failed`;
  return isOwn
    ? { result: "failed", error: results.flatMap((result) => failureOf(result) ?? [])[0] ?? ending.why }
    : { result: "blocked", error: sibling || ending.why };
}

function targetResult(
  { name, plan }: { name: string; plan: Plan },
  { target, assessment, outcomes }: { target: Target; assessment?: Assessment; outcomes: readonly ProjectOutcome[] },
): ImageResult {
  const { variant, arch } = target;
  const named = { project: name, image: imageNameOf(plan, target), arch };
  const standing = assessment?.status === "held" ? "held" : "current";
  const outcome = outcomes.find((outcome) => outcome.plan.targets.includes(target)) ??
    outcomes.find(({ incomplete }) => incomplete.includes(variant));
  const found = outcome?.reasonsOf(target) ?? assessment?.reasons ?? [];
  const reasons = found.map(({ kind, message }) => ({ kind, message }));
  if (!outcome) return { ...named, result: standing, reasons, version: assessment?.version };
  const tags = outcome.moved.filter((moved) => moved.variant === variant.tag && (moved.arch ?? arch) === arch).map((
    { tag },
  ) => tag);
  if (!outcome.plan.targets.includes(target)) {
    const { isRepaired, ending } = outcome;
    const end = isRepaired || ending.kind === "done"
      ? { result: isRepaired && standing !== "held" ? "repaired" : standing } as const
      : { result: ending.kind === "failed" ? "failed" : "blocked", error: ending.why } as const;
    return { ...named, ...end, reasons, version: assessment?.version, tags };
  }
  const { built, difference } = outcome.images.get(target) ?? {};
  const end = resultOf(outcome, { target, hasMoved: tags.length > 0 });
  const mended = [
    ...found.flatMap(({ fixes = [] }) => fixes),
    ...difference?.advisories?.fixed.map(({ id }) => id) ?? [],
  ];
  return {
    ...named,
    ...end,
    reasons,
    version: built && labelOf(built.image.labels, "version"),
    previous_version: assessment?.version ?? difference?.before?.version,
    tags,
    mended: end.result === "published" ? unique(mended) : undefined,
  };
}

/** A result for each selected image, each stack that was tested, and each project that could not be read. */
export function imageResults({ members, assessments = [], outcomes, broken }: RunOutcome): ImageResult[] {
  const byTarget = new Map(assessments.map((assessment) => [assessment.target, assessment]));
  const byPath = Map.groupBy(outcomes, ({ path }) => path);
  const each = members.flatMap((member): ImageResult[] => {
    const { name, path, plan } = member;
    const own = byPath.get(path) ?? [];
    if (plan.targets.length > 0) {
      return plan.targets.map((target) =>
        targetResult(member, { target, assessment: byTarget.get(target), outcomes: own })
      );
    }
    return own.map((outcome) => ({
      project: name,
      image: plan.repository,
      arch: plan.project.architectures[0] ?? null,
      ...resultOf(outcome, { hasMoved: false }),
      reasons: outcome.reasonsOf() ?? [],
    }));
  });
  return [
    ...each,
    ...broken.map(({ name, error }): ImageResult => (
      { project: name, image: null, arch: null, result: "failed", reasons: [], error }
    )),
  ];
}
