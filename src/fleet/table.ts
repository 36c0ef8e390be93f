// The table with which `ci-run` ends.

import { summariseBlocks } from "../ci/step_summary.ts";
import { type TestResult, theGate } from "../cit/result.ts";
import type { Cell } from "../core/blocks.ts";
import { log, verbosity } from "../core/log.ts";
import { counted, formatDuration, formatSize, shortened, unique } from "../core/text.ts";
import { firstFailures, type TargetResult, waitingHeadline } from "../report/outcome.ts";
import { logBlocks } from "../report/terminal.ts";
import { errorOf, hasFailedItself, type Job, type MemberInRun } from "./jobs.ts";
import type { FinishedFleet } from "./results.ts";

const LONGEST_CELL = 72;
const NOT_BUILT: Cell = { text: "not built", tone: "fail" };

function gatesCell(tests: readonly TestResult[]): Cell {
  const failed = firstFailures(tests).map(theGate);
  if (failed.length > 0) return { text: `failed ${unique(failed).join(" and ")}`, tone: "fail" };
  const passed = tests.flatMap(({ gates }) => gates).filter(({ verdict }) => verdict === "pass");
  const text = unique(
    passed.map(({ name, what }) => what ? name.replace(/ \d+$/, "").replace("check", "checks") : name),
  ).join(", ");
  return text ? { text, tone: "pass" } : { text: "not tested", tone: "warn" };
}

function isKeptBack({ outcome }: TargetResult): boolean {
  return outcome === "unchanged" || outcome === "held";
}

/** What the table of a single project says of one image. */
interface ImageRow {
  readonly variant: string;
  readonly version?: string;
  readonly size?: string;
  readonly gates?: Cell;
  readonly tags: Cell;
  /** That of building and testing. */
  readonly time?: string;
}

/** An image that has passed its test may still fail, at its audit or its push. */
function tagsCell(own: TargetResult): Cell {
  const moved = own.tags?.join(", ");
  if (own.outcome !== "failed" || firstFailures(own.tests).length > 0) {
    return moved || (isKeptBack(own) ? own.outcome : "not pushed");
  }
  return { text: moved ? `failed after publishing ${moved}` : "failed", tone: "fail" };
}

function imageRow(own: TargetResult, variant: string): ImageRow {
  const { isRebuilt, outcome, built, tests, tags = [] } = own;
  if (!isRebuilt) {
    return { variant, gates: outcome === "repaired" || tags[0] ? "repaired" : "not repaired", tags: tags.join(", ") };
  }
  if (!built) return isKeptBack(own) ? { variant, tags: outcome } : { variant, gates: NOT_BUILT, tags: "not pushed" };
  return {
    variant,
    version: (built.image.version ?? "none") + (own.waiting ? ", patched" : ""),
    size: formatSize(built.image.size),
    gates: gatesCell(tests),
    tags: tagsCell(own),
    time: formatDuration(tests.reduce((sum, { ms }) => sum + ms, built.ms ?? 0)),
  };
}

/** A version that waits has a row of its own, above that of its patch. */
function imageRows(own: TargetResult): ImageRow[] {
  const { target, waiting } = own;
  if (!target) return [];
  const row = imageRow(own, target.label);
  if (!waiting) return [row];
  const gates = waiting.tests.length > 0 ? gatesCell(waiting.tests) : NOT_BUILT;
  return [
    { variant: target.label, version: waiting.version, gates, tags: "waiting" },
    ...waiting.needsPatch ? [row] : [],
  ];
}

function passedCell({ targets }: Job, tags: string): Cell {
  const rebuilt = targets.filter(({ isRebuilt }) => isRebuilt);
  if (rebuilt.length === 0) {
    return tags || targets.some(({ outcome }) => outcome === "repaired")
      ? { text: `repaired ${tags}`.trim(), tone: "pass" }
      : { text: "not repaired", tone: "warn" };
  }
  if (rebuilt.every(isKeptBack)) {
    const outcomes = unique(rebuilt.map(({ outcome }) => outcome)).join(" and ");
    return { text: tags ? `${outcomes}; repaired ${tags}` : outcomes, tone: "warn" };
  }
  if (tags) return { text: `published ${tags}`, tone: "pass" };
  return { text: rebuilt[0]?.target ? "passed, not pushed" : "passed", tone: "pass" };
}

function resultCell(job: Job): Cell {
  const { failure, targets } = job;
  const tags = shortened(unique(targets.flatMap(({ tags = [] }) => tags)).join(", "), LONGEST_CELL);
  if (!failure) return passedCell(job, tags);
  const waits = unique(targets.flatMap((own) => waitingHeadline(own) ?? []));
  if (waits.length > 0 && targets.every(({ outcome }) => outcome === "published" || outcome === "current")) {
    return { text: `failed: ${waits.join("; ")}`, tone: "fail" };
  }
  const gates = firstFailures(targets.flatMap(({ tests }) => tests)).map((gate) => `${theGate(gate)} of ${gate.label}`);
  const why = gates.join(", ") || errorOf(job).replace(/: $/, "");
  if (hasFailedItself(job)) return { text: `failed: ${why}${tags && `; it has published ${tags}`}`, tone: "fail" };
  return { text: tags ? `published ${tags}; then ${why}` : `blocked: ${why}`, tone: "warn" };
}

function idleCell({ targets, plan }: MemberInRun): Cell {
  if (targets.some(({ outcome }) => outcome === "held")) return { text: "held", tone: "warn" };
  return plan.project.variants.length > 0 ? "current" : "has no image";
}

function reasonCell(reasons: readonly string[]): string {
  const [first = "", ...others] = unique(reasons);
  return shortened(first, LONGEST_CELL) + (others.length > 0 ? `, and ${counted(others.length, "other reason")}` : "");
}

/** A row for each image of a single project, or else for each project. Only three columns fit a phone. */
export function summaryTable({ members, jobs, broken }: FinishedFleet, { isNarrow = false } = {}): Cell[][] {
  if (members.some(({ isAlone }) => isAlone)) {
    const head = { variant: "Variant", version: "Version", size: "Size", gates: "Gates", tags: "Tags", time: "Time" };
    return [head, ...jobs.flatMap(({ targets }) => targets).flatMap(imageRows)]
      .map(({ variant, version = "", size = "", gates = "", tags, time = "" }) =>
        isNarrow
          ? [version ? `${variant}, ${version}` : variant, gates, tags]
          : [variant, version, size, gates, tags, time]
      );
  }
  const busy = new Set(jobs.map(({ path }) => path));
  return [
    ["Project", "Why it was built", "Result"],
    ...members.filter(({ path }) => !busy.has(path)).map((member) => [member.name, "", idleCell(member)]),
    ...jobs.map((job) => [job.title, reasonCell(job.reasons), resultCell(job)]),
    ...broken.map(({ name, error }): Cell[] => [name, "", { text: `failed: ${error}`, tone: "fail" }]),
  ];
}

/** What each rebuilt image costs its users, and what its build has saved. */
function costTable({ jobs }: FinishedFleet): Cell[][] {
  const rows = jobs.flatMap(({ name, targets }) =>
    targets.flatMap(({ target, download, reused = [] }) =>
      download === undefined && reused.length === 0
        ? []
        : [[`${name}${target?.label}`, download === undefined ? "" : formatSize(download), reused.join(", ")]]
    )
  );
  const width = rows.some(([, , reused]) => reused) ? 3 : 2;
  return [["Image", "Update downloads", "Reused stages"], ...rows].map((row) => row.slice(0, width));
}

/** Ends a run with its table, in the log and on the CI system's summary page. */
export function showSummary(result: FinishedFleet): void {
  const cost = costTable(result);
  for (const table of [cost, summaryTable(result)].filter(({ length }) => length > 1)) {
    if (verbosity() !== "quiet") log.relay("");
    logBlocks([{ table }]);
  }
  for (const [heading, table] of Object.entries({ Cost: cost, Summary: summaryTable(result, { isNarrow: true }) })) {
    if (table.length > 1) summariseBlocks([{ heading }, { table }]);
  }
}
