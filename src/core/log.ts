import { AsyncLocalStorage } from "node:async_hooks";
import { describeProblem, type Problem } from "./errors.ts";
import { maskSecrets } from "./secrets.ts";
import { type Colour, paint, writeStderr, writeStdout } from "./terminal.ts";

/** How a CI system wants its log marked up. */
export interface LogMarkup {
  /** Makes foreign text unable to act as a command to the CI system. */
  defuse(text: string): string;
  /** The lines that open and close a foldable group. */
  group(title: string): { open: string; close: string };
  /** The line that pins a problem to the run's summary, if the system has such a thing. */
  annotate?(level: "error" | "warning", problem: Problem): string;
}

/** How much progress is shown. Warnings and errors always are. */
export type Verbosity = "quiet" | "normal" | "verbose";

/** The project that some work belongs to. */
export interface LogScope {
  readonly name: string;
  /** Its folder, relative to the working folder. */
  readonly dir: string;
  /** Whether it is the working folder's project, whose messages need no name. */
  readonly isAlone?: boolean;
}

let level: Verbosity = "normal";
let markup: LogMarkup | undefined;
const scopes = new AsyncLocalStorage<LogScope>();

/** Sets, once at start-up, how much is logged and for which CI system. */
export function configureLog(options: { level: Verbosity; markup?: LogMarkup }): void {
  ({ level, markup } = options);
}

/** How much progress the user wants. */
export function verbosity(): Verbosity {
  return level;
}

/** Does some work so that all that it logs names its project, unless that is alone in the run. */
export function within<T>(scope: LogScope, work: () => T): T {
  return scope.isAlone ? work() : scopes.run(scope, work);
}

/** What a line starts with, to say which project it is about. */
export function scopePrefix(): string {
  const scope = scopes.getStore();
  return scope ? `${scope.name}: ` : "";
}

/** A problem whose file is named from the working folder, and not from its project's. */
export function relocated<T extends Problem>(problem: T, dir: string | undefined): T {
  const { message, details, location } = problem;
  if (!dir || !location || location.file.startsWith("/")) return problem;
  return { ...problem, message, details, location: { ...location, file: `${dir}/${location.file}` } };
}

function harmless(text: string): string {
  const masked = maskSecrets(text);
  return markup?.defuse(masked) ?? masked;
}

function emit(label: string, colour: Colour, text: string): void {
  writeStderr(`${paint(colour, `[${label}]`)} ${harmless(scopePrefix() + text)}\n`);
}

function emitProblem(kind: "error" | "warning", given: Problem | string): void {
  const problem = typeof given === "string" ? { message: given } : given;
  const news = problem.details?.filter((line) => !problem.logged?.includes(line)) ?? [];
  const text = [describeProblem(problem), ...news].join("\n          ");
  if (kind === "error") emit("error", "red", text);
  else emit("warn", "yellow", text);
  // A message that ends in a colon is only the start of a sentence.
  const rest = problem.message.endsWith(":") ? problem.details ?? [] : [];
  const annotation = markup?.annotate?.(kind, {
    ...relocated(problem, scopes.getStore()?.dir),
    message: maskSecrets([scopePrefix() + problem.message, ...rest].join("\n")),
  });
  if (annotation) writeStderr(`${annotation}\n`);
}

/** Progress, on stderr. */
export const log = {
  debug: (text: string): void => level === "verbose" ? emit("debug", "dim", text) : undefined,
  info: (text: string): void => level === "quiet" ? undefined : emit("info", "blue", text),
  ok: (text: string): void => level === "quiet" ? undefined : emit("ok", "green", text),
  warn: (problem: Problem | string): void => emitProblem("warning", problem),
  error: (problem: Problem | string): void => emitProblem("error", problem),
  /** Passes on a line of another program. */
  relay: (line: string): void => writeStderr(`${harmless(scopePrefix() + line)}\n`),
};

/** Runs `work` under a heading, which a CI system can fold. */
export async function inGroup<T>(title: string, work: () => Promise<T>): Promise<T> {
  // The lines of several projects are mixed, so no heading would be true of them.
  if (scopes.getStore() || level === "quiet") return await work();
  const group = markup?.group(title);
  writeStderr(`${group?.open ?? paint("bold", `=== ${title} ===`)}\n`);
  try {
    return await work();
  } finally {
    if (group) writeStderr(`${group.close}\n`);
  }
}

/** Prints a line of results, on stdout. */
export function print(text: string): void {
  writeStdout(`${harmless(text)}\n`);
}

/** Renders a value as indented JSON with a final newline, its secrets masked. */
export function toJson(value: unknown, mask = maskSecrets): string {
  const text = JSON.stringify(value, (_, item: unknown) => typeof item === "string" ? mask(item) : item, 2);
  // GitHub's runner obeys "##[" anywhere in a line. The escape means the same to a JSON reader.
  return `${text.replaceAll("##[", "##\\u005b")}\n`;
}
