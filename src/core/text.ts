import { maskSecrets } from "./secrets.ts";

/** Formats milliseconds for people: `0.4 s`, `2 min 5 s`. */
export function formatDuration(ms: number): string {
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  return `${Math.floor(ms / 60_000)} min ${Math.floor(ms % 60_000 / 1000)} s`;
}

/** Formats a time as UTC to the second, the way labels and results hold it. */
export function timestamp(date: Date = new Date()): string {
  return date.toISOString().replace(/\.\d+Z$/, "Z");
}

/** Joins choices as `a, b or c`. */
export function listChoices(choices: readonly string[]): string {
  return choices.length < 2 ? choices.join("") : `${choices.slice(0, -1).join(", ")} or ${choices.at(-1)}`;
}

/** Quotes text for a message, shortened when it is long. */
export function excerpt(text: string, limit = 200): string {
  // Masked first: cut in two, or escaped, a secret would no longer be recognised.
  const masked = maskSecrets(text);
  return JSON.stringify(masked.length > limit ? `${masked.slice(0, limit)}…` : masked);
}

/** Splits at the first separator. The second half is undefined when there is none. */
export function splitOnce(text: string, separator: string): [string, string | undefined] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + separator.length)];
}

/** Quotes a word for a POSIX shell, where it needs quoting. */
export function shellQuote(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** The items in order, each once. */
export function unique<T>(items: Iterable<T>): T[] {
  return [...new Set(items)];
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + Number(a[i] !== b[j])));
    }
    row = next;
  }
  return row[b.length]!;
}

/** The known name that is spelled most like `name`. */
export function nearest(name: string, known: readonly string[]): string | undefined {
  const typed = name.toLowerCase().slice(0, 64);
  const distance = (candidate: string): number => editDistance(typed, candidate) - Number(typed.startsWith(candidate));
  return known.toSorted((a, b) => distance(a) - distance(b))[0];
}
