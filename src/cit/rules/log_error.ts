import { stripVTControlCharacters } from "node:util";
import { excerpt, withoutVariables } from "../../core/text.ts";
import { type Observations, roundsOf } from "../observe/observation.ts";
import type { Rule } from "./rule.ts";

const ERROR = new RegExp(
  [
    "[Pp]ermission denied|[Oo]peration not permitted|[Rr]ead-only file system|[Ss]egmentation fault|: not found$",
    // The stack traces of Python, Go, Rust, Java, .NET and JavaScript.
    String.raw`^Traceback \(most|^panic: |panicked at|\w(Error|Exception)(:|$)|^\s+at \S.*(:\d+\)?|:line \d+)$`,
    String.raw`\b(ERROR|ERR|FATAL|FTL|CRITICAL|PANIC)\b|\[(error|crit|emerg|alert|E|F)\]`,
    `level"?[=:]"?(error|fatal)|^(Error|Fatal):`,
  ].join("|"),
);
/** What a server says to a probe that comes too early, which differs from one start to the next. */
const TOO_EARLY = /starting up|not yet accepting|shutting down|invalid length of startup|connection reset|broken pipe/i;
const DATE_NAMES = /\b(Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|[AP]M)\b/g;

const MOST_SHOWN = 2;
const LONGEST_KEY = 80;

function keyOf(line: string): string {
  return withoutVariables(line.replace(DATE_NAMES, ""));
}

/** The lines of a log that tell of an error, and that another log lacks apart from times, numbers and ids. */
export function newErrors(lines: readonly string[], known: readonly string[]): string[] {
  const plain = (log: readonly string[]): string[] => log.map((line) => stripVTControlCharacters(line).trimEnd());
  const usual = new Set(plain(known).map(keyOf));
  const errors = plain(lines).filter((line) => ERROR.test(line) && !TOO_EARLY.test(line) && !usual.has(keyOf(line)));
  return [...Map.groupBy(errors, keyOf).values()].map(([first]) => first!);
}

function logOf(image: Observations): string[] {
  return roundsOf(image).flatMap(({ log = [] }) => log);
}

export const logError: Rule = {
  name: "log-error",
  gate: "upgrade",
  severity: "warn",
  summary: "The log has an error, such as a stack trace, that the published image does not log.",
  remedy: "Read the line, and check that the feature which it names still works.",
  needsEqualRun: true,
  compare(image, published) {
    return newErrors(logOf(image), logOf(published)).slice(0, MOST_SHOWN).map((line) => ({
      key: keyOf(line).slice(0, LONGEST_KEY),
      message: `its log has a new error: ${excerpt(line.trim())}`,
    }));
  },
};
