import type { TestResult } from "../cit/result.ts";
import { messageOf } from "../core/errors.ts";
import { remove, stat, writeFile } from "../core/files.ts";
import { log } from "../core/log.ts";
import { maskSecrets } from "../core/secrets.ts";
import { formatDuration, timestamp } from "../core/text.ts";
import { summarise } from "./step_summary.ts";
import { jsonFailure, jsonReport } from "./test_json.ts";

/** The report folder of `ci-run`, and of any screenshot failure. */
export const DEFAULT_REPORT_DIR = "cit-results";

/** Where the results go. */
export interface ReportFiles {
  readonly json?: string;
  readonly junit?: string;
  readonly report?: string;
}

/** Runs `work` so that an earlier run's pass is never read as its own, and an early failure is on record too. */
export async function withResultFiles({ json, junit }: ReportFiles, work: () => Promise<void>): Promise<void> {
  for (const file of [json, junit]) if (file && stat(file) && Deno.lstatSync(file).isFile) remove(file);
  try {
    await work();
  } catch (error) {
    try {
      if (json && !stat(json)) writeFile(json, jsonFailure({ message: messageOf(error), timestamp: timestamp() }));
    } catch {
      // With no file there is no pass to misread, and the first error is the one to tell.
    }
    throw error;
  }
}

/** Writes the results in every form that was asked for. */
export async function writeReports(
  files: ReportFiles,
  outcome: { name: string; results: readonly TestResult[] },
): Promise<void> {
  const { name, results } = outcome;
  if (files.json) writeFile(files.json, jsonReport(results));
  if (files.junit) writeFile(files.junit, (await import("./junit.ts")).junitReport(results));
  const screenshotFailed = results.some(({ gates }) =>
    gates.some((gate) => gate.name === "screenshot" && gate.verdict === "fail")
  );
  const dir = files.report ?? (screenshotFailed ? DEFAULT_REPORT_DIR : undefined);
  if (dir) log.info(`the report is ${(await import("./test_page.ts")).writeReportFolder(dir, outcome)}`);
  summarise(`Gates of ${name}`, [
    ["Image", "Gate", "Verdict", "Time", "Notes"],
    ...results.flatMap(({ label, gates }) =>
      gates.map((
        { name, verdict, ms, message = "" },
      ) => [label, name, verdict, formatDuration(ms), maskSecrets(message)])
    ),
  ]);
}
