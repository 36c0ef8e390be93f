// The table with which `ci-run` ends.

import { summarise } from "../ci/step_summary.ts";
import { type TestResult, theGate } from "../cit/result.ts";
import type { Cell } from "../core/blocks.ts";
import { log, verbosity } from "../core/log.ts";
import { counted, formatDuration, formatSize, shortened, unique } from "../core/text.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { logBlocks } from "../report/terminal.ts";
import { failedGates, type TargetResult, waitingHeadline } from "../pipeline/outcome.ts";
import type { FleetResult, JobResult } from "./results.ts";

const LONGEST_CELL = 72;
const NOT_BUILT: Cell = { text: "not built", tone: "fail" };

function gatesCell(tests: readonly TestResult[]): Cell {
  const failed = failedGates(tests).map(theGate);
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
  if (!isRebuilt) {
    return [
      label,
      "",
      "",
      outcome === "repaired" || tags.length > 0 ? "repaired" : "not repaired",
      tags.join(", "),
      "",
    ];
  }
  if (!built) return isKeptBack(own) ? [label, "", "", "", outcome, ""] : [label, "", "", NOT_BUILT, "not pushed", ""];
  return [
    label,
    (built.image.version ?? "none") + (own.waiting ? ", patched" : ""),
    formatSize(built.image.size),
    gatesCell(tests),
    tags.join(", ") || (isKeptBack(own) ? outcome : "not pushed"),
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

function resultCell({ outcome, error = "", targets }: JobResult): Cell {
  const tags = shortened(unique(targets.flatMap(({ tags = [] }) => tags)).join(", "), LONGEST_CELL);
  const rebuilt = targets.filter(({ isRebuilt }) => isRebuilt);
  if (outcome === "passed" && rebuilt.length === 0) {
    return tags || targets.some(({ outcome }) => outcome === "repaired")
      ? { text: `repaired ${tags}`.trim(), tone: "pass" }
      : { text: "not repaired", tone: "warn" };
  }
  if (outcome === "passed" && rebuilt.every(isKeptBack)) {
    const outcomes = unique(rebuilt.map(({ outcome }) => outcome)).join(" and ");
    return { text: tags ? `${outcomes}; repaired ${tags}` : outcomes, tone: "warn" };
  }
  if (outcome === "passed") {
    return { text: tags ? `published ${tags}` : rebuilt[0]?.target ? "passed, not pushed" : "passed", tone: "pass" };
  }
  const waits = unique(targets.flatMap((own) => waitingHeadline(own) ?? []));
  if (waits.length > 0 && targets.every(({ outcome }) => outcome === "published" || outcome === "current")) {
    return { text: `failed: ${waits.join("; ")}`, tone: "fail" };
  }
  const gates = failedGates(targets.flatMap(({ tests }) => tests)).map((gate) => `${theGate(gate)} of ${gate.label}`);
  const why = gates.join(", ") || error.replace(/:$/, "");
  if (outcome === "failed") return { text: `failed: ${why}${tags && `; it has published ${tags}`}`, tone: "fail" };
  return { text: tags ? `published ${tags}; then ${why}` : `blocked: ${why}`, tone: "warn" };
}

function reasonCell(reasons: readonly string[]): string {
  const [first = "", ...others] = unique(reasons);
  return shortened(first, LONGEST_CELL) + (others.length > 0 ? `, and ${counted(others.length, "other reason")}` : "");
}

/** A row for each image of a single project, or else for each project. */
export function summaryTable({ members, assessments, jobs, broken }: FleetResult): Cell[][] {
  if (members.some(({ isAlone }) => isAlone)) {
    const rows = jobs.flatMap(({ targets }) => targets).flatMap(imageRows);
    return [["Variant", "Version", "Size", "Gates passed", "Tags", "Time"], ...rows];
  }
  const idleCell = ({ targets, project }: Plan): Cell =>
    targets.some((target) => assessments.get(target)?.status === "held")
      ? { text: "held", tone: "warn" }
      : project.variants.length > 0
      ? "current"
      : "has no image";
  const busy = new Set(jobs.map(({ path }) => path));
  return [
    ["Project", "Why it was built", "Result"],
    ...members.filter(({ path }) => !busy.has(path)).map(({ name, plan }) => [name, "", idleCell(plan)]),
    ...jobs.map((job) => [job.title, reasonCell(job.reasons), resultCell(job)]),
    ...broken.map(({ name, error }): Cell[] => [name, "", { text: `failed: ${error}`, tone: "fail" }]),
  ];
}

/** What each rebuilt image costs its users, and what its build has saved. */
function costTable({ jobs }: FleetResult): Cell[][] {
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
export function showSummary(result: FleetResult): void {
  const table = summaryTable(result);
  if (table.length === 1) return;
  for (const [title, rows] of [["Cost", costTable(result)], ["Summary", table]] as const) {
    if (rows.length === 1) continue;
    if (verbosity() !== "quiet") log.relay("");
    logBlocks([{ table: rows }]);
    summarise(title, rows);
  }
}
