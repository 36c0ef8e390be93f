import { type GateResult, type TestResult, theGate, titleOf } from "../cit/result.ts";
import type { Block } from "../core/blocks.ts";
import { formatDuration } from "../core/text.ts";
import { caveatsOf, failedGates, messageLines, warningsIn, withoutEcho } from "./test_text.ts";

/** A third column would not fit a phone. */
function gateRow(gate: GateResult): string[] {
  const { verdict, message } = gate;
  return [verdict, titleOf(gate) + (message && verdict !== "fail" ? `: ${message}` : "")];
}

/** A test for the CI system's summary: what has failed, what is new, and then the rest. */
export function testBlocks(project: string, result: TestResult): Block[] {
  const { label, passed, ms, gates } = result;
  const { fresh, old } = warningsIn(result);
  const name = label.startsWith(":") ? project + label : label;
  return [
    { heading: `${name} ${passed ? "passed" : "failed"} in ${formatDuration(ms)}` },
    ...failedGates(result).flatMap((gate) => {
      const [headline, ...items] = messageLines(withoutEcho(gate), result);
      return [{ text: `It failed ${theGate(gate)}: ${headline}` }, { items }];
    }),
    { items: [...caveatsOf(result), ...fresh.map(({ message }) => message)].map((text) => `Warning: ${text}`) },
    { table: [["Result", "Gate"], ...gates.map(withoutEcho).map(gateRow)] },
    { items: old.map(({ message }) => `Warning: ${message}`) },
  ];
}
