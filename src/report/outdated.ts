import { verbosity } from "../core/log.ts";
import { counted, firstFew } from "../core/text.ts";
import type { Assessment, Reason } from "../freshness/assessment.ts";
import type { Retired } from "../freshness/retired.ts";
import { imageNameOf } from "../plan/graph.ts";
import type { Block } from "../core/blocks.ts";
import { sharedBlocks } from "./shared.ts";

/** The colour of each status. */
export const STATUS_TONES = { current: "pass", outdated: "warn", unknown: "fail", held: "warn" } as const;

/** Reasons on one line. Security fixes come first, and a long list is cut. */
export function summariseReasons(reasons: readonly Reason[]): string {
  return [...Map.groupBy(reasons, ({ kind }) => kind)].map(([kind, own]) => {
    const sorted = own.toSorted((a, b) => (b.fixes?.length ?? 0) - (a.fixes?.length ?? 0));
    return `${kind}: ${firstFew(sorted.map(({ message }) => message))}`;
  }).join("; ");
}

/** Each reason of an assessment, and each check that could not be made. */
export function reasonLines({ status, reasons, unchecked }: Assessment): string[] {
  return [
    ...status !== "unknown" ? reasons.map(({ kind, message }) => `${kind}: ${message}`) : [],
    ...unchecked.map(({ kind, message }) => `${kind} is not checked: ${message}`),
  ];
}

/** The counts of a fleet's images, and the reasons that several of them share. */
export function outdatedSummary(assessments: readonly Assessment[]): Block[] {
  const counts = [...Map.groupBy(assessments, ({ status }) => status)].sort().map(([status, own]) =>
    `${own.length} ${status}`
  );
  const remarks = assessments.flatMap((assessment) =>
    reasonLines(assessment).map((text) => ({ project: assessment.plan.project.name, text }))
  );
  return [...sharedBlocks(remarks), { text: `${counted(assessments.length, "image")}: ${counts.join(", ")}` }];
}

/** The assessments for people to read. A quiet run leaves out those that are current, and a verbose one adds what is unwatched. */
export function outdatedBlocks(assessments: readonly Assessment[]): Block[] {
  return assessments.filter(({ status }) => status !== "current" || verbosity() !== "quiet").flatMap((assessment) => {
    const { plan, target, status, unwatched, vulnerabilities = [] } = assessment;
    const advisories = status === "held"
      ? vulnerabilities.map(({ package: { name }, topic, url }) => ({
        text: `advisory for ${name}: ${topic}`,
        href: url,
      }))
      : [];
    return [{ text: `${imageNameOf(plan, target)}${target.suffix && ` (${target.arch})`} is ${status}` }, {
      items: [
        ...reasonLines(assessment),
        ...advisories,
        ...verbosity() === "verbose" ? unwatched.map(({ message }) => `unwatched: ${message}`) : [],
      ],
    }];
  });
}

/** The assessments for programs. */
export function outdatedJson(assessments: readonly Assessment[]): object {
  return {
    images: assessments.map((
      { plan, target, status, reasons, unchecked, unwatched, version, created, hold, vulnerabilities },
    ) => ({
      image: imageNameOf(plan, target),
      arch: target.arch,
      status,
      reasons,
      unchecked,
      unwatched,
      version,
      created,
      hold: hold && {
        time: hold.withdrawn[0].time,
        reason: hold.withdrawn[0].reason ?? null,
        withdrawn: hold.withdrawn.map(({ version, digest }) => ({ version, digest })),
        advisories: vulnerabilities?.map(({ id, package: { name }, url }) => ({ id, package: name, url })) ?? null,
      },
    })),
  };
}

/** Says that a tag is gone from its project, and still published. */
export function retiredLine({ image, kind, version }: Retired): string {
  return `${image} is retired: the project no longer has this ${kind}, and its tag${
    version ? `, at version ${version},` : ""
  } gets no patches`;
}
