import { type TestResult, theGate } from "../cit/result.ts";
import { log } from "../core/log.ts";
import { formatDuration, shortened } from "../core/text.ts";
import { detailLines, failedGates, messageLines } from "./test_text.ts";

const SHOWN_LINES = 20;
const LONGEST_REPEAT = 8;
const SHOWN_WIDTH = 400;

function block(heading: string, lines: readonly string[] = []): string[] {
  return lines.length === 0 ? [] : [heading, ...lines.map((line) => `  ${shortened(line, SHOWN_WIDTH)}`)];
}

/** Shows a line, or a run of a few lines, once however often it is repeated. A leading time does not count. */
export function collapseRepeats(lines: readonly string[]): string[] {
  const keys = lines.map((line) => line.replace(/\d{4}[-/]\d\d[-/]\d\d[ T][\d:.,]+Z?|\d\d:\d\d:[\d.]+/g, ""));
  const result: string[] = [];
  for (let at = 0; at < lines.length;) {
    const repeats = (length: number): number => {
      let end = at + length;
      while (end < keys.length && keys[end] === keys[end - length]) end++;
      return Math.floor((end - at) / length);
    };
    const length = Array.from({ length: LONGEST_REPEAT }, (_, index) =>
      index + 1).find((length) => repeats(length) > 1) ?? 1;
    const times = repeats(length);
    at += length * times;
    result.push(...lines.slice(at - length, at));
    const service = /^[\w.-]+ \| /.exec(lines[at - 1]!)?.[0] ?? "";
    if (times > 1) {
      result.push(`${service}(${length === 1 ? "this line" : `these ${length} lines`} came ${times} times)`);
    }
  }
  return result;
}

/** The last lines of a log. A stack's log keeps as many for each of its services. */
function logEnd(lines: readonly string[] = []): string[] {
  const services = Map.groupBy(lines, (line) => /^[\w.-]+ \| /.exec(line)?.[0]);
  return services.has(undefined)
    ? lines.slice(-SHOWN_LINES)
    : [...services.values()].flatMap((own) => own.slice(-SHOWN_LINES));
}

/** What was seen of the app after a failure. */
export function describeEvidence({ state, processes, log = [], rerun, kept }: TestResult): string[] {
  return [
    ...state ? [`State: it ${state}`] : [],
    ...block("Its processes:", processes?.slice(0, SHOWN_LINES)),
    ...block("Its last output:", logEnd(collapseRepeats(log))),
    ...rerun ? ["To start it yourself:", `  ${rerun}`] : [],
    ...kept?.length ? ["It is kept until you run dbuild prune:", ...kept.map((line) => `  ${line}`)] : [],
  ];
}

/** Says how a test ended: one line for a pass, and everything that helps for a failure. */
export function announce(result: TestResult): void {
  const { label, mode, ms } = result;
  for (const { id, message, rule } of result.findings.filter(({ result }) => result === "warning")) {
    log.warn({ message: `${label} ${message} [${id}]`, details: [rule.remedy] });
  }
  const note = result.leftOut ? `; ${result.leftOut}` : "";
  if (result.passed) return log.ok(`${label} passed in ${mode} mode, in ${formatDuration(ms)}${note}`);
  const failed = failedGates(result);
  for (const gate of failed) {
    const [headline = "", ...findings] = messageLines(gate, result);
    log.error({
      message: `${label} failed ${theGate(gate)}: ${headline}`,
      details: [...findings, ...detailLines(gate), ...gate === failed.at(-1) ? describeEvidence(result) : []],
    });
  }
}
