import { AsyncLocalStorage } from "node:async_hooks";
import { scryptSync } from "node:crypto";

/** What stands in a secret's place. */
export const MASK = "***";
const SECRET_NAME = /PASS|SECRET|TOKEN|CREDENTIAL|AUTH($|_)|(^|_)(API_?)?KEY($|_)/i;
const LOGIN_IN_URL = /(?<=:\/\/)[^/\s]*@/g;
// All keys of a kind begin and end alike, and an image may well hold such lines.
const COMMON_TO_KEYS = /-----BEGIN [A-Z ]+-----\s+\S{1,64}|-----END [A-Z ]+-----/g;
// Masking anything shorter would garble ordinary output and give the secret away by the pattern of stars.
const SHORTEST_SECRET = 4;

/** What is known of the app that is being tested. */
export interface AppSecrets {
  /** What it has handed out. These may be ordinary words, so they are masked only while its test runs. */
  readonly values: Set<string>;
  /** Its public names, which stay whole even if a value is a part of one. */
  readonly names: readonly string[];
}

type Span = readonly [start: number, end: number];

const secrets = new Set<string>();
/** Those of them that the run was given, and that no image may hold. */
const credentials = new Set<string>();
const tested = new AsyncLocalStorage<AppSecrets>();

function linesOf(secret: string | undefined): string[] {
  return secret?.split(/[\r\n]/).map((line) => line.trim()).filter(({ length }) => length >= SHORTEST_SECRET) ?? [];
}

/** Runs an app's test, which must mask whatever text of the app it returns. */
export function withAppSecrets<T>(app: AppSecrets, test: () => T): T {
  return tested.run(app, test);
}

/** Keeps a value out of the text of the test that is running; outside a test, out of all output. */
export function hideAppValue(value: string | undefined): void {
  for (const line of linesOf(value)) (tested.getStore()?.values ?? secrets).add(line);
}

/** Keeps a credential out of everything that dbuild prints, reports or publishes from now on. */
export function hideSecret(secret: string | undefined): void {
  for (const line of linesOf(secret)) secrets.add(line);
  for (const line of linesOf(secret?.replace(COMMON_TO_KEYS, ""))) credentials.add(line);
}

/** The lines of the credentials that have been hidden so far. */
export function knownCredentials(): string[] {
  return [...credentials];
}

function spansOf(text: string, words: Iterable<string>): Span[] {
  const spans: Span[] = [];
  for (const word of words) {
    for (let at = text.indexOf(word); at >= 0; at = text.indexOf(word, at + 1)) spans.push([at, at + word.length]);
  }
  return spans;
}

function isPartOfName(text: string, [start, end]: Span, names: readonly string[]): boolean {
  return names.some((name) =>
    name.length > end - start && text.slice(Math.max(0, end - name.length), start + name.length).includes(name)
  );
}

function secretSpans(text: string): Span[] {
  const { values = [], names = [] } = tested.getStore() ?? {};
  return [...spansOf(text, secrets), ...spansOf(text, values).filter((span) => !isPartOfName(text, span, names))];
}

function byStart([a]: Span, [b]: Span): number {
  return a - b;
}

function mask(text: string, spans: Span[]): string {
  let masked = "";
  let copied = 0;
  for (const [start, end] of spans.sort(byStart)) {
    if (start >= copied) masked += text.slice(copied, start) + MASK;
    copied = Math.max(copied, end);
  }
  return masked + text.slice(copied);
}

/** Replaces every known secret in `text`, overlapping ones as a whole. */
export function maskSecrets(text: string): string {
  return mask(text, secretSpans(text));
}

/** The same for a text about an image, which holds nothing from a running app and must stay true. */
export function maskCredentials(text: string): string {
  return mask(text, spansOf(text, credentials));
}

/** The last position up to `wanted` at which `text` can be cut without dividing a secret, whatever follows it. */
export function safeCut(text: string, wanted: number): number {
  const longest = Math.max(0, ...[...secrets, ...tested.getStore()?.values ?? []].map((secret) => secret.length));
  let cut = Math.min(wanted, text.length - longest);
  for (const [start, end] of secretSpans(text.slice(0, wanted + longest)).sort(byStart).reverse()) {
    if (start < cut && cut < end) cut = start;
  }
  return Math.max(cut, 0);
}

/** Whether a variable's name or value suggests a secret. No such rule is complete, so nothing relies on it alone. */
export function looksSecret(name: string, value: string): boolean {
  return SECRET_NAME.test(name) || value.search(LOGIN_IN_URL) >= 0;
}

/** Variables without those that look like secrets, and without passwords in addresses. */
export function withoutSecrets(variables: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(variables).map(([name, value]) => [
      name,
      SECRET_NAME.test(name) ? MASK : maskCredentials(value).replace(LOGIN_IN_URL, `${MASK}@`),
    ]),
  );
}

/** A salted hash that is slow enough to stand for a secret. */
export function slowHash(secret: string, salt: string): string {
  return scryptSync(secret, salt, 16).toString("hex");
}
