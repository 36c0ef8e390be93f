import type { TestResult } from "../cit/result.ts";
import { log, verbosity } from "../core/log.ts";
import { formatDuration, formatSize, unique } from "../core/text.ts";
import type { BuiltImage } from "../plan/built.ts";
import { labelOf } from "../plan/labels.ts";
import type { Cell } from "./blocks.ts";
import { summarise } from "./step_summary.ts";
import { logBlocks } from "./terminal.ts";

/** What a run did with one image. */
export interface ImageRow {
  readonly built: BuiltImage;
  readonly results: readonly TestResult[];
  readonly tags: readonly string[];
}

function cellsOf({ built: { target, image, ms = 0 }, results, tags }: ImageRow): Cell[] {
  const passed = results.flatMap(({ gates }) => gates).filter(({ verdict }) => verdict === "pass");
  const gates = unique(passed.map(({ name }) => name.replace(/^check .*/s, "checks"))).join(", ");
  return [
    target.label,
    labelOf(image.labels, "version") ?? "none",
    formatSize(image.size),
    gates ? { text: gates, tone: "pass" } : { text: "not tested", tone: "warn" },
    tags.join(", ") || "not pushed",
    formatDuration(results.reduce((sum, result) => sum + result.ms, ms)),
  ];
}

/** Shows the table with which `ci-run` ends. Its time is that of building and testing. */
export function showImageTable(rows: readonly ImageRow[]): void {
  if (rows.length > 0) {
    showSummary([["Variant", "Version", "Size", "Gates passed", "Tags", "Time"], ...rows.map(cellsOf)]);
  }
}

/** Ends a run with a table, in the log and on the CI system's summary page. */
export function showSummary(table: readonly (readonly Cell[])[]): void {
  if (verbosity() !== "quiet") log.relay("");
  logBlocks([{ table }]);
  summarise("Summary", table);
}
