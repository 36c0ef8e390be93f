// What the page, the CI system's summary and the log all say of a test.

import type { Evidence, GateResult, TestResult } from "../cit/result.ts";
import type { JudgedFinding } from "../cit/findings.ts";
import { counted, splitOnce } from "../core/text.ts";

/** This comes before a gate's lines to paste. */
export const HOW_TO_IGNORE = "To accept it for good, merge this into the config file:";

/** A gate's details as plain text, with the lines to paste. */
export function detailLines({ details = [], toIgnore }: GateResult): string[] {
  return [...details, ...toIgnore ? [HOW_TO_IGNORE, ...toIgnore.map((line) => `  ${line}`)] : []];
}

/** A gate's message, with each finding of the screenshot gate on a line of its own. */
export function messageLines({ message = "" }: GateResult, { pageProblems: findings = [] }: Evidence): string[] {
  const [before = "", after] = findings.length > 1 ? splitOnce(message, findings.join("; ")) : [];
  if (after === undefined) return [message];
  const headline = before.trim() || `${counted(findings.length, "finding")}:`;
  // What follows them is said of them all.
  return [headline.replace(/:?$/, () => `${after}:`), ...findings];
}

/** A gate as it is shown beside its title: a step's message starts with its action, which the title may have already. */
export function withoutEcho(gate: GateResult): GateResult {
  const [action, rest] = splitOnce(gate.message ?? "", ": ");
  return gate.what?.startsWith(action) ? { ...gate, message: rest } : gate;
}

/** The gates that a test has failed. */
export function failedGates({ gates }: TestResult): GateResult[] {
  return gates.filter(({ verdict }) => verdict === "fail");
}

/** The findings that only warn. The published image has the old ones too. */
export function warningsIn({ findings }: TestResult): Record<"fresh" | "old", JudgedFinding[]> {
  const warnings = findings.filter(({ result }) => result === "warning");
  return { fresh: warnings.filter(({ isOld }) => !isOld), old: warnings.filter(({ isOld }) => isOld) };
}

/** What keeps a test from being the whole one that was asked for. */
export function caveatsOf({ lowered, leftOut }: TestResult): string[] {
  return [...lowered ? [`Lowered from screenshot mode: ${lowered}`] : [], ...leftOut ? [leftOut] : []];
}

/** The tests with the failed ones first. */
export function failedFirst(results: readonly TestResult[]): TestResult[] {
  return results.toSorted((a, b) => Number(a.passed) - Number(b.passed));
}
