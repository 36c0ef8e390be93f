// The file of `--summary`. The webhook gets the same, and the status page reads it back.

import { resolve } from "node:path";
import { Failure, reasonOf } from "../core/errors.ts";
import { readText, stat, writeFile } from "../core/files.ts";
import { toJson } from "../core/log.ts";
import { timestamp, unique } from "../core/text.ts";
import type { Reason } from "../freshness/assessment.ts";
import { imageNameOf } from "../plan/graph.ts";
import type { Plan } from "../plan/plan.ts";
import type { Outcome, TargetResult } from "./outcome.ts";
import { summariseReasons } from "./outdated.ts";
import { notify } from "./webhook.ts";

/** One entry of the summary file. A project that cannot be read has no image and no architecture. */
export interface SummaryEntry {
  readonly project: string;
  readonly image: string | null;
  readonly arch: string | null;
  readonly result: Outcome;
  readonly reasons: readonly Pick<Reason, "kind" | "message">[];
  readonly version?: string;
  readonly previous_version?: string;
  /** A new upstream version that has failed. `error` says why, also if a patch was published in its place. */
  readonly waiting_version?: string;
  /** The tags that have moved, also if it failed afterwards. */
  readonly tags?: readonly string[];
  /** What a user of the previous release downloads. */
  readonly download_bytes?: number;
  readonly reused_stages?: readonly string[];
  /** The ids of the advisories that the published image no longer has. */
  readonly mended?: readonly string[];
  /** Why it has failed or is blocked. */
  readonly error?: string;
  /** The path of the page that reports its failure. */
  readonly report?: string;
  /** What the run has left wrong, although it has not failed over it. */
  readonly warnings?: readonly string[];
}

/** The summary file. `error` is set if the run has failed. */
export interface Summary {
  readonly time: string;
  readonly error?: string;
  readonly images: readonly SummaryEntry[];
}

/** What a run has left wrong with a target, although it has not failed over it. */
function warningsOf({ outcome, assessment, reasons, tests, built, warnings = [] }: TargetResult): string[] {
  const remaining = summariseReasons(reasons.filter(({ kind, repairable }) => kind !== "held" && !repairable));
  const ofGates = tests.flatMap(({ gates }) => gates.flatMap((gate) => gate.warnings ?? []));
  const keptOut = remaining || (built && "its new build");
  const unrepaired = assessment?.unwatched.filter(({ needsAttention }) => needsAttention) ?? [];
  return [
    ...warnings,
    ...outcome === "published" ? ofGates : [],
    ...outcome === "held" && keptOut ? [`it is held after a rollback, which keeps this out: ${keptOut}`] : [],
    ...outcome === "unchanged" && remaining ? [`a rebuild has not fixed this: ${remaining}`] : [],
    ...unrepaired.map(({ message }) => `nothing repairs ${message}`),
  ];
}

/** A result as the file stores it. `warnings` are those of its whole project, and `report` is its report folder. */
export function entryOf(
  own: TargetResult,
  { name, plan, warnings = [], report }: { name: string; plan: Plan; warnings?: readonly string[]; report: string },
): SummaryEntry {
  const { target, outcome, error, reasons, assessment, built, review: { difference } = {}, tags } = own;
  const fixed = [
    ...reasons.flatMap(({ fixes = [] }) => fixes),
    ...difference?.advisories?.fixed.map(({ id }) => id) ?? [],
  ];
  const all = unique([...warnings, ...warningsOf(own)]);
  return {
    project: name,
    image: target ? imageNameOf(plan, target) : plan.repository,
    arch: target?.arch ?? plan.project.architectures[0] ?? null,
    result: outcome,
    error,
    report: outcome === "failed" || own.waiting ? resolve(plan.project.dir, report, "index.html") : undefined,
    reasons: reasons.map(({ kind, message }) => ({ kind, message })),
    version: own.isRebuilt && outcome !== "unchanged" ? built?.image.version : assessment?.version,
    previous_version: own.isRebuilt ? assessment?.version ?? difference?.before?.version : undefined,
    waiting_version: own.waiting?.version,
    tags,
    download_bytes: own.download,
    reused_stages: own.reused?.length ? own.reused : undefined,
    mended: outcome === "published" ? unique(fixed) : undefined,
    warnings: all.length > 0 ? all : undefined,
  };
}

/** Does a run, and however that ends, writes its summary file and posts its message. */
export async function withSummary(
  { file, signal }: { file?: string; signal: AbortSignal },
  work: (onResults: (images: SummaryEntry[]) => void) => Promise<void>,
): Promise<void> {
  let images: SummaryEntry[] = [];
  const errors: unknown[] = [];
  const result = (): Summary => {
    const reasons = unique(errors.map((error) => reasonOf(error) || "an image has failed"));
    return { time: timestamp(), error: reasons.join("; ") || undefined, images };
  };
  try {
    // This is what a killed run leaves. A device such as /dev/stdout gets only the end.
    if (file && stat(file)?.isFile !== false && !file.startsWith("/dev/")) {
      writeFile(file, toJson({ ...result(), error: "the run did not finish" }));
    }
    await work((results) => images = results);
    signal.throwIfAborted();
  } catch (error) {
    errors.push(signal.aborted ? signal.reason : error);
    throw error;
  } finally {
    try {
      if (file) writeFile(file, toJson(result()));
    } catch (error) {
      errors.push(error);
    }
    await notify(result());
  }
  if (errors.length > 0) throw errors[0];
}

/** Reads a summary file. */
export function readSummary(file: string): Summary {
  const text = readText(file);
  if (text === undefined) throw new Failure(`--last-run is ${file}, which does not exist`);
  try {
    const result = JSON.parse(text) as Summary;
    if (result.images.every((image) => typeof image.result === "string")) return result;
  } catch {
    // The message below covers it.
  }
  throw new Failure(`--last-run is ${file}, which is not a --summary file of ci-run`);
}
