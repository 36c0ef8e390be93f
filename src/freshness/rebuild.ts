// What the assessment of a published image means for its rebuild.
import { type BuildRecord, buildRecordOf } from "../plan/build_record.ts";
import { isSameSource, originOf } from "../plan/origin.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import type { Image } from "../tools/podman/images.ts";
import type { Assessment, Reason } from "./assessment.ts";
import { versionSource } from "./upstream.ts";

function recordOf({ plan, published }: Assessment): BuildRecord | undefined {
  return published && buildRecordOf(plan.project.name, published);
}

/** Whether the project's source is, or may be, another than that of the published image. */
export function mayHaveNewSource({ published, reasons, unchecked }: Assessment): boolean {
  return !published || [...reasons, ...unchecked].some(({ kind }) => kind === "source");
}

/** Whether a rebuild is only for a parent or for packages, and so keeps the published app. */
export function needsOnlyPatch(reasons: readonly Reason[]): boolean {
  const kinds = reasons.filter(({ repairable }) => !repairable).map(({ kind }) => kind);
  return kinds.length > 0 && kinds.every((kind) => kind === "base" || kind === "packages");
}

/** Whether a rebuild is only for parents that the same run may renew. */
export function isOnlyExpected(reasons: readonly Reason[]): boolean {
  return reasons.length > 0 && reasons.every(({ isExpected }) => isExpected);
}

/** The image whose version a rebuild gets without asking upstream, which may be down or name an older one. */
export function versionToKeep(
  { reasons, assessment }: { reasons: readonly Reason[]; assessment?: Assessment },
): PublishedImage | undefined {
  if (!assessment || needsOnlyPatch(reasons)) return assessment?.published;
  const asksUpstream = assessment.hold || mayHaveNewSource(assessment) || reasons.some(({ version }) => version) ||
    assessment.unwatched.some(({ kind }) => kind === "upstream");
  return asksUpstream ? undefined : assessment.published;
}

/** What is left to build once a new version has failed; undefined if that cannot be built without the new version. */
export function patchInstead(
  assessment: Assessment,
  all: readonly Reason[],
): { reasons: Reason[]; takesVersion: boolean; reusesStages: boolean } | undefined {
  const { plan, target } = assessment;
  const takesVersion = versionSource({ plan, target }) !== undefined;
  // Only building the app again cures its age, and its age must keep no patch out.
  const reasons = all.filter(({ kind, repairable }) =>
    !repairable && kind !== "upstream" && (takesVersion || kind !== "age")
  );
  const hasStages = !!plan.project.reuseStages?.length && !!recordOf(assessment)?.stages?.length;
  const reusesStages = hasStages && needsOnlyPatch(reasons);
  return reasons.length === 0 || takesVersion || reusesStages ? { reasons, takesVersion, reusesStages } : undefined;
}

/** A stored copy of a parent that cannot be pulled will do only if the published image has the same, and that has not moved. */
export function mayUseStoredParent(
  assessment: Assessment,
  { reference, id }: { reference: string; id: string },
): boolean {
  if (assessment.reasons.some(({ parent }) => parent === reference)) return false;
  const used = recordOf(assessment)?.parents.filter((parent) => parent.reference === reference) ?? [];
  return used.length === 0 || used.some((parent) => parent.id === `sha256:${id}`);
}

/** Whether a rebuild is known to have the same source, parents, version and packages. */
export function isSameAsPublished(
  assessment: Assessment,
  built: Pick<Image, "version" | "labels" | "annotations">,
): boolean {
  const { plan: { project: { name } }, published, status, reasons, unchecked, unwatched } = assessment;
  // Only a new image cures these, whatever it holds.
  const needsNewImage = unchecked.some(({ kind }) => kind === "age") || (status === "outdated" &&
    reasons.some(({ kind, repairable }) => ["age", "incomplete", "unpublished"].includes(kind) && !repairable));
  if (!published || assessment.hold || needsNewImage) return false;
  if (mayHaveNewSource(assessment) || unwatched.some(({ kind }) => kind === "source")) return false;
  const recorded = recordOf(assessment)?.parents.map(({ reference }) => reference) ?? [];
  if (reasons.some(({ parent }) => parent && !recorded.includes(parent))) return false;
  const [before, after] = [published, built].map((image) => {
    const { parents = [], packages } = buildRecordOf(name, image) ?? {};
    return packages && JSON.stringify([parents.map(({ id }) => id), image.version, packages.installed]);
  });
  return before !== undefined && before === after &&
    isSameSource(originOf(name, published), originOf(name, built), { withoutArguments: true });
}
