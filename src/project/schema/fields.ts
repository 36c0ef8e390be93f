import * as z from "zod/mini";
import { ARCH_SPELLINGS, ARCHITECTURES, parseArch } from "../../core/arch.ts";
import { patternError } from "../../core/pattern.ts";
import { listChoices, parseDuration, splitOnce } from "../../core/text.ts";
import type { Protocol } from "../ports.ts";
import { isRecord } from "../yaml.ts";

/** A field whose typed text becomes a `T`. */
export type Field<T> = z.ZodMiniType<T, unknown>;

/** What the JSON Schema and the reference page say of each field. */
export const fieldNotes: z.core.$ZodRegistry<Record<string, unknown>> = z.registry();

/** Adds JSON Schema keywords, such as a description, to a field. */
export function note<S extends z.ZodMiniType>(field: S, keywords: Record<string, unknown>): S {
  fieldNotes.add(field, { ...fieldNotes.get(field), ...keywords });
  return field;
}

/** A key that may be left out. */
export function key<S extends z.ZodMiniType>(field: S, description: string): z.ZodMiniOptional<S> {
  return note(z.optional(field), { description });
}

const TEXT = { type: "string" };

/** A scalar. `parse` gives undefined for wrong text, and `advice` then ends the message. */
export function scalar<T>(advice: string, parse: (typed: string) => T | undefined, json: object = TEXT): Field<T> {
  const parsed = z.transform((input: unknown, payload): T => {
    const value = typeof input === "string" ? parse(input) : undefined;
    if (value === undefined) payload.issues.push({ code: "custom", message: advice, input });
    return value as T;
  });
  return note(z.pipe(z.unknown(), parsed), { ...json });
}

/** Text that passes a test, as it was typed. */
export function textWhere(advice: string, test: (typed: string) => unknown, json?: object): Field<string> {
  return scalar(advice, (typed) => test(typed) ? typed : undefined, json);
}

/** Any scalar, as it was typed. */
export const text: Field<string> = scalar("use text, in quotes if it starts with [ or {", (typed) => typed, {
  type: ["string", "number", "boolean"],
});

/** Reads the spellings of a boolean that YAML 1.1 and shells use. */
export function parseBoolean(typed: string): boolean | undefined {
  if (/^(true|yes|on|1)$/i.test(typed.trim())) return true;
  return /^(false|no|off|0)$/i.test(typed.trim()) ? false : undefined;
}

/** True or false. */
export const flag: Field<boolean> = scalar("use true or false", parseBoolean, { type: "boolean" });

/** A decimal number within bounds. */
export function number(
  what: string,
  { min, max, whole }: { min: number; max: number; whole?: boolean },
): Field<number> {
  return scalar(`use ${what} from ${min} to ${max}`, (typed) => {
    const value = /^\s*[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?\s*$/i.test(typed) ? Number(typed) : NaN;
    return value >= min && value <= max && (!whole || Number.isInteger(value)) ? value : undefined;
  }, { type: whole ? "integer" : "number", minimum: min, maximum: max });
}

/** A TCP port. */
export const port: Field<number> = number("a port", { min: 1, max: 65_535, whole: true });

/** A port, and its protocol if that was written. */
export interface AppPort {
  readonly port: number;
  readonly protocol?: Protocol;
}

/** A port with an optional `/tcp` or `/udp`. */
export const appPort: Field<AppPort> = scalar("use a port from 1 to 65535, with /udp after it for UDP", (typed) => {
  const [, digits, protocol] = /^(.*?)(?:\/(tcp|udp)\s*)?$/s.exec(typed.toLowerCase())!;
  const parsed = port.safeParse(digits).data;
  return parsed ? { port: parsed, protocol: protocol as Protocol | undefined } : undefined;
}, { type: ["integer", "string"], minimum: 1, maximum: 65_535, pattern: "^\\d+(/(tcp|udp))?$" });

/** An HTTP status. */
export const status: Field<number> = number("a status", { min: 100, max: 599, whole: true });

/** A program's exit code. */
export const exitCode: Field<number> = number("an exit code", { min: 0, max: 255, whole: true });

/** A regular expression. */
export const regex: Field<string> = textWhere(
  "use a regular expression that compiles, with a backslash before a literal ( [ or *",
  (typed) => !patternError(typed),
);

/** A length of time, in milliseconds. `never` is infinite. */
export const duration: Field<number> = scalar(
  "use hours, days or weeks, such as 12h, 30d or 2w, or never",
  (typed) => /^never$/i.test(typed.trim()) ? Infinity : parseDuration(typed),
);

/** One of some words, in any letter case. */
export function choice<const T extends string>(words: readonly T[]): Field<T> {
  const parse = (typed: string): T | undefined => words.find((word) => word === typed.trim().toLowerCase());
  return scalar(`use ${listChoices(words)}`, parse, { enum: words });
}

/** An architecture under any of its names. */
export const architecture = scalar(`use ${listChoices(ARCHITECTURES)}`, parseArch, { enum: ARCH_SPELLINGS });

/** The path of a URL. The leading slash may be left out. */
export const urlPath: Field<string> = scalar(
  "use a path such as /health, without scheme or host",
  (typed) => /^\w+:\/\/|\n/.test(typed.trim()) ? undefined : typed.trim().replace(/^\/?/, "/"),
);

/** Changes a value before `field` sees it, to accept another way of writing it. */
export function lenient<S extends z.ZodMiniType>(field: S, reshape: (value: unknown) => unknown): Field<z.output<S>> {
  return z.pipe(z.transform(reshape), field as z.ZodMiniType) as Field<z.output<S>>;
}

/** A list. */
export function list<T>(item: Field<T>): Field<T[]> {
  return z.array(item, "use a list, such as [a, b]");
}

/** A list, for which its one item may stand. */
export function oneOrMore<T>(items: Field<T[]>): Field<T[]> {
  return lenient(items, (value) => typeof value === "string" ? [value] : value);
}

/** A map with keys of the user's choice. */
export function map<T>(value: Field<T>): Field<Record<string, T>> {
  return z.record(z.string(), value, "use a map of name: value lines");
}

/** Text in a map, where an empty value means empty text. */
const textOrEmpty: Field<string> = lenient(text, (value) => value ?? "");

/** Names and values, written as a map or as a list of `name=value`. */
export const pairs: Field<Record<string, string>> = note(
  lenient(map(textOrEmpty), (value) => {
    if (!Array.isArray(value) || !value.every((item) => typeof item === "string" || isRecord(item))) return value;
    return Object.fromEntries(value.flatMap((item) => {
      if (isRecord(item)) return Object.entries(item);
      const [name, typed = ""] = splitOnce(item, "=");
      return [[name.trim(), typed.trim()]];
    }));
  }),
  { type: ["object", "array"], items: { type: "string" } },
);

function withoutEmptyKeys(value: unknown): unknown {
  return isRecord(value) ? Object.fromEntries(Object.entries(value).filter(([, v]) => v !== null)) : value ?? {};
}

/**
 * A map with known keys. An empty one is fine, and a key with no value counts as left out.
 * Building a schema takes longer than using it, so `keys` is called only when a file has this section.
 */
export function section<Shape extends z.core.$ZodLooseShape>(
  keys: () => Shape,
): Field<z.output<z.ZodMiniObject<Shape>>> {
  return z.lazy(() => lenient(z.object(keys(), "use a map of key: value lines"), withoutEmptyKeys));
}
