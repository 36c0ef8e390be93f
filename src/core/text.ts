import { MASK, maskSecrets } from "./secrets.ts";

/** Formats milliseconds for people: `0.4 s`, `2 min 5 s`. */
export function formatDuration(ms: number): string {
  if (ms < 60_000) return `${(ms / 1000).toFixed(1)} s`;
  return `${Math.floor(ms / 60_000)} min ${Math.floor(ms % 60_000 / 1000)} s`;
}

/** Formats a long time for people: `5 hours`, `3 days`. */
export function formatAge(ms: number): string {
  const hours = Math.max(0, Math.floor(ms / 3_600_000));
  return hours < 48 ? counted(hours, "hour") : counted(Math.floor(hours / 24), "day");
}

/** Reads `12h`, `30d` or `2w` as milliseconds. */
export function parseDuration(text: string): number | undefined {
  const [, count, unit] = /^(\d{1,5}) ?([hdw])$/.exec(text.trim().toLowerCase()) ?? [];
  return Number(count) * 3_600_000 * (unit === "w" ? 168 : unit === "d" ? 24 : 1) || undefined;
}

/** A number with its noun: `1 image`, `2 images`. */
export function counted(count: number, noun: string): string {
  return `${count} ${count === 1 ? noun : noun.replace(/(?<=[^aeiou])y$/, "ie") + "s"}`;
}

/** Formats bytes for people: `4.2 MB`. */
export function formatSize(bytes: number): string {
  if (bytes < 1e6) return `${(bytes / 1e3).toFixed(1)} kB`;
  return bytes >= 1e9 ? `${(bytes / 1e9).toFixed(2)} GB` : `${(bytes / 1e6).toFixed(1)} MB`;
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
  return JSON.stringify(shortened(text, limit));
}

/** Cuts text to a length. It is masked first, because half a secret would not be recognised. */
export function shortened(text: string, limit: number): string {
  const masked = maskSecrets(text);
  return masked.length > limit ? `${masked.slice(0, limit)}…` : masked;
}

/** Text without colour codes, and without anything else that a terminal would obey. */
export function withoutControls(text: string): string {
  return text.replace(/[^\P{Cc}\s]\[[\d;?]*[A-Za-z]/gu, "").replace(/\p{Cc}/gu, " ");
}

/** Breaks text into lines between its words. */
export function wrapped(text: string, width: number): string[] {
  return text.length <= width ? [text] : text.match(new RegExp(`\\S.{0,${width - 1}}(?= |$)|\\S+`, "g")) ?? [];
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

/** The number of edits between two words. Swapping two neighbouring letters counts as one. */
function editDistance(a: string, b: string): number {
  let before: number[] = [];
  let row = Array.from({ length: b.length + 1 }, (_, column) => column);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const swapped = i > 0 && j > 0 && a[i] === b[j - 1] && a[i - 1] === b[j] ? before[j - 1]! + 1 : Infinity;
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + Number(a[i] !== b[j]), swapped));
    }
    [before, row] = [row, next];
  }
  return row[b.length]!;
}

/** The known name that `name` is probably a misspelling of, if it is close to any. */
export function nearMiss(name: string, known: readonly string[]): string | undefined {
  const typed = name.toLowerCase().slice(0, 64);
  const [closest] = known.toSorted((a, b) => editDistance(typed, a) - editDistance(typed, b));
  return closest && editDistance(typed, closest) <= (Math.min(typed.length, closest.length) > 5 ? 2 : 1)
    ? closest
    : undefined;
}

/** The known name that is spelled most like `name`. */
export function nearest(name: string, known: readonly string[]): string | undefined {
  const typed = name.toLowerCase().slice(0, 64);
  const distance = (candidate: string): number => editDistance(typed, candidate) - Number(typed.startsWith(candidate));
  return known.toSorted((a, b) => distance(a) - distance(b))[0];
}

/** A whole digest, which is safe in a path or an address. */
export const DIGEST = /^sha256:[0-9a-f]{64}$/;

/** Whether what names a manifest is a digest, and not a tag. */
export function isDigest(tagOrDigest: string): boolean {
  return tagOrDigest.startsWith("sha256:");
}

/** A digest with the first twelve digits of its hash. */
export function shortDigest(digest: string): string {
  return digest.slice(0, "sha256:".length + 12);
}

/** The first items of a list, and how many more it has. */
export function firstFew(items: readonly string[], shown = 3): string {
  return items.slice(0, shown).join(", ") + (items.length > shown ? `, and ${items.length - shown} more` : "");
}

/** Text without what changes from one build or run to the next: numbers, versions, hashes and ids. */
export function withoutVariables(text: string): string {
  // A secret goes first, because it would not be recognised afterwards.
  const masked = maskSecrets(text).replaceAll(MASK, "#");
  const blanked = masked.replace(/\b(?=[a-z_-]{0,64}\d)[\w-]{8,}\b|\d+/gi, "#").replace(/#([.:/ -]?#)+/g, "#");
  return blanked.replace(/\s+/g, " ").trim().toLowerCase();
}

/** The sum of some numbers. */
export function sumOf(numbers: Iterable<number>): number {
  return Iterator.from(numbers).reduce((sum, number) => sum + number, 0);
}
