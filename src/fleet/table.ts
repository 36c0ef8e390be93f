// The table with which `ci-run` ends.

import { summarise } from "../ci/step_summary.ts";
import { type TestResult, theGate } from "../cit/result.ts";
import { type Cell, plainText } from "../core/blocks.ts";
import { log, verbosity } from "../core/log.ts";
import { counted, formatDuration, formatSize, shortened, unique } from "../core/text.ts";
import type { Target } from "../plan/plan.ts";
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

/** The time is that of building and testing. */
function imageRow(own: TargetResult & { target: Target }): Cell[] {
  const { target: { label }, isRebuilt, outcome, built, tests, tags = [] } = own;
  const moved = tags.join(", ");
  if (!isRebuilt) return [label, "", "", outcome === "repaired" || moved ? "repaired" : "not repaired", moved, ""];
  if (!built) return isKeptBack(own) ? [label, "", "", "", outcome, ""] : [label, "", "", NOT_BUILT, "not pushed", ""];
  return [
    label,
    (built.image.version ?? "none") + (own.waiting ? ", patched" : ""),
    formatSize(built.image.size),
    gatesCell(tests),
    moved || (isKeptBack(own) ? outcome : "not pushed"),
    formatDuration(tests.reduce((sum, { ms }) => sum + ms, built.ms ?? 0)),
  ];
}

/** A version that waits has a row of its own, above that of its patch. */
function imageRows({ target, ...own }: TargetResult): Cell[][] {
  if (!target) return [];
  const { waiting } = own;
  const row = imageRow({ ...own, target });
  if (!waiting) return [row];
  const failure = waiting.tests.length > 0 ? gatesCell(waiting.tests) : NOT_BUILT;
  return [[target.label, waiting.version, "", failure, "waiting", ""], ...waiting.needsPatch ? [row] : []];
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

/** A row for each image of a single project, or else for each project. */
export function summaryTable({ members, jobs, broken }: FinishedFleet): Cell[][] {
  if (members.some(({ isAlone }) => isAlone)) {
    const rows = jobs.flatMap(({ targets }) => targets).flatMap(imageRows);
    return [["Variant", "Version", "Size", "Gates passed", "Tags", "Time"], ...rows];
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

/** Only three columns fit a phone, so an image's row loses its size and its time. */
function narrowRow(row: Cell[]): Cell[] {
  if (row.length <= 3) return row;
  const [variant = "", version = "", , gates = "", tags = ""] = row;
  return [[variant, version].map(plainText).filter(Boolean).join(", "), gates, tags];
}

/** Ends a run with its table, in the log and on the CI system's summary page. */
export function showSummary(result: FinishedFleet): void {
  const table = summaryTable(result);
  if (table.length === 1) return;
  for (const [title, rows] of [["Cost", costTable(result)], ["Summary", table]] as const) {
    if (rows.length === 1) continue;
    if (verbosity() !== "quiet") log.relay("");
    logBlocks([{ table: rows }]);
    summarise(title, rows.map(narrowRow));
  }
}
