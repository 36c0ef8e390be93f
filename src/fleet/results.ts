import { resolve } from "node:path";
import { Failure, reasonOf } from "../core/errors.ts";
import { readText, stat, writeFile } from "../core/files.ts";
import { toJson } from "../core/log.ts";
import { timestamp, unique } from "../core/text.ts";
import type { Assessment } from "../freshness/assessment.ts";
import { imageNameOf } from "../plan/graph.ts";
import type { Target } from "../plan/plan.ts";
import type { ImageResult, RunResult } from "../report/run_result.ts";
import { notify } from "../report/webhook.ts";
import type { CloneWarnings } from "./clones.ts";
import { type Ending, leftAlone, type TargetResult, warningsOf } from "../pipeline/outcome.ts";
import type { Fleet, Folder, Member } from "./projects.ts";

/** What a run has done with one project, or under `--keep-going` with one variant. */
export interface JobResult extends Folder, Ending {
  readonly title: string;
  /** Why it took part. */
  readonly reasons: readonly string[];
  readonly targets: readonly TargetResult[];
}

/** What a run has done with all of its projects. Those without a job needed nothing. */
export interface FleetResult extends Pick<Fleet, "members" | "broken"> {
  readonly assessments: ReadonlyMap<Target, Assessment>;
  readonly jobs: readonly JobResult[];
}

function resultOf(
  { name, plan }: Member,
  { own, warnings, report }: { own: TargetResult; warnings: readonly string[]; report?: string },
): ImageResult {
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
    report: (outcome === "failed" || own.waiting) && report
      ? resolve(plan.project.dir, report, "index.html")
      : undefined,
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

/** A result for each selected image, each stack that was tested, and each project that could not be read. */
export function imageResults(
  { members, assessments, jobs, broken }: FleetResult,
  { cloneWarnings, report }: { cloneWarnings: CloneWarnings; report: string },
): ImageResult[] {
  const byPath = Map.groupBy(jobs, ({ path }) => path);
  const each = members.flatMap((member) => {
    const worked = (byPath.get(member.path) ?? []).flatMap(({ targets }) => targets);
    const all = member.plan.targets.map((target) =>
      worked.find((own) => own.target === target) ?? leftAlone(target, assessments.get(target))
    );
    return (all.length > 0 ? all : worked).map((own) =>
      resultOf(member, {
        own,
        warnings: cloneWarnings.get(member.path) ?? [],
        report: worked.includes(own) ? report : undefined,
      })
    );
  });
  return [
    ...each,
    ...broken.map(({ name, error }): ImageResult => ({
      project: name,
      image: null,
      arch: null,
      result: "failed",
      reasons: [],
      error,
    })),
  ];
}

/** Does a run, and however that ends, writes its summary file and posts its message. */
export async function withResult(
  { file, signal }: { file?: string; signal: AbortSignal },
  work: (onResults: (images: RunResult["images"]) => void) => Promise<void>,
): Promise<void> {
  let images: RunResult["images"] = [];
  const errors: unknown[] = [];
  const result = (): RunResult => {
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
export function readResult(file: string): RunResult {
  const text = readText(file);
  if (text === undefined) throw new Failure(`--last-run is ${file}, which does not exist`);
  try {
    const result = JSON.parse(text) as RunResult;
    if (result.images.every((image) => typeof image.result === "string")) return result;
  } catch {
    // The message below covers it.
  }
  throw new Failure(`--last-run is ${file}, which is not a --summary file of ci-run`);
}
