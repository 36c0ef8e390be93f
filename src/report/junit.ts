import { type GateResult, type TestResult, titleOf } from "../cit/result.ts";
import { sumOf } from "../core/text.ts";
import { type Markup, markup } from "./markup.ts";
import type { TargetResult } from "./outcome.ts";
import { describeEvidence } from "./test_console.ts";
import { detailLines } from "./test_text.ts";

function totals(gates: readonly GateResult[], errors = 0): Markup {
  const count = (wanted: string): number => gates.filter(({ verdict }) => verdict === wanted).length;
  const seconds = (sumOf(gates.map(({ ms }) => ms)) / 1000).toFixed(3);
  return markup`tests="${gates.length + errors}" failures="${count("fail")}"${
    errors > 0 && markup` errors="${errors}"`
  } skipped="${count("skip")}" time="${seconds}"`;
}

function testCase(result: TestResult, gate: GateResult): Markup {
  const { verdict, ms, message } = gate;
  const evidence = [message, ...detailLines(gate), ...describeEvidence(result)].join("\n");
  const body = verdict === "fail"
    ? markup`<failure message="${message}">${evidence}</failure>`
    : verdict === "skip" && markup`<skipped message="${message}"/>`;
  return markup`    <testcase classname="${result.slug}" name="${titleOf(gate)}" time="${
    (ms / 1000).toFixed(3)
  }">${body}</testcase>\n`;
}

function testSuite(result: TestResult): Markup {
  const { slug, gates, timestamp } = result;
  const cases = gates.map((gate) => testCase(result, gate));
  return markup`  <testsuite name="${slug}" ${totals(gates)} timestamp="${timestamp}">\n${cases}  </testsuite>\n`;
}

function unbuiltSuite({ target, error }: TargetResult): Markup {
  const name = target && target.variant.tag + target.suffix;
  return markup`  <testsuite name="${name}" tests="1" failures="0" errors="1" skipped="0" time="0.000">
    <testcase classname="${name}" name="build" time="0.000"><error message="${error}"/></testcase>
  </testsuite>\n`;
}

/** JUnit XML: a suite for each test, and a case for each gate. An image that was not built is an error. */
export function junitReport(results: readonly TestResult[], unbuilt: readonly TargetResult[] = []): string {
  const all = totals(results.flatMap(({ gates }) => gates), unbuilt.length);
  const suites = [...results.map(testSuite), ...unbuilt.map(unbuiltSuite)];
  return markup`<?xml version="1.0" encoding="UTF-8"?>\n<testsuites name="dbuild" ${all}>\n${suites}</testsuites>\n`
    .text;
}
