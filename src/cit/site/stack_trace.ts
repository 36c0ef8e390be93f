import { maskSecrets } from "../../core/secrets.ts";

/** How Python, PHP, Go and Ruby report a crash; and two frames in a row of JavaScript, Java or .NET. */
const TRACES = [
  /Traceback \(most recent call last\):?\s+File "/,
  /(Fatal|Parse) error: [^]{1,500}? in \S{1,300}\.php( on line |:)\d+/,
  /#0 \S{1,300}\.php\(\d+\): /,
  /goroutine \d+ \[running\]:/,
  /(\.rb:\d+:in [`'][^]{1,300}?){2}/,
  /(\bat [^\n]{1,200}?\.(m?js|cjs|ts|java|kt|cs):(line )?\d+(:\d+)?\)?\s*){2}/,
];

/** The start of the stack trace in a page's text, if it has one. */
export function stackTraceIn(text: string): string | undefined {
  const masked = maskSecrets(text);
  return TRACES.values().map((trace) => trace.exec(masked)?.[0]).find(Boolean)?.replace(/\s+/g, " ").slice(0, 200);
}
