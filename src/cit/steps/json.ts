import { excerpt, shortened } from "../../core/text.ts";

// TypeScript does not know these parts of the standard yet.
declare const JSON: {
  parse(text: string, reviver: (key: string, value: unknown, context: { source?: string }) => unknown): unknown;
  stringify(value: unknown): string | undefined;
  rawJSON(text: string): unknown;
  isRawJSON(value: unknown): boolean;
};

/** Parses JSON, and keeps the digits of an integer that is too large for a number. Undefined for other text. */
export function parseExactly(text: string): unknown {
  try {
    return JSON.parse(
      text,
      (_, value, { source = "" }) =>
        /^-?\d+$/.test(source) && !Number.isSafeInteger(value) ? JSON.rawJSON(source) : value,
    );
  } catch {
    return undefined;
  }
}

/** The value at a path such as `.items[0].name` or `.["a.b"]`. */
function valueAt(root: unknown, path: string): unknown {
  const steps = [...path.matchAll(/"([^"]*)"|[^.[\]]+/g)].map(([step, quoted]) => quoted ?? step);
  return steps.reduce<unknown>(
    (value, step) =>
      typeof value === "object" && value !== null && Object.hasOwn(value, step)
        ? (value as Record<string, unknown>)[step]
        : undefined,
    root,
  );
}

function textOf(value: unknown): string | undefined {
  return typeof value === "string" ? value : JSON.stringify(value);
}

/** The string, number or boolean at a path, as text. */
export function scalarAt(root: unknown, path: string): string | undefined {
  const value = valueAt(root, path);
  return typeof value === "object" && !JSON.isRawJSON(value) ? undefined : textOf(value);
}

/** Says which paths do not have their expected values. */
export function jsonMismatches(root: unknown, expected: Readonly<Record<string, string>>): string[] {
  return Object.entries(expected).flatMap(([path, wanted]) => {
    const actual = valueAt(root, path);
    // The config keeps what was typed, so `1.0` must equal the number 1, and `1.10` must not equal the text "1.1".
    const same = typeof actual === "number"
      ? wanted.trim() !== "" && Number(wanted) === actual
      : textOf(actual) === wanted;
    return same
      ? []
      : [`expected ${path} to be ${excerpt(wanted)}, got ${shortened(JSON.stringify(actual) ?? "nothing", 200)}`];
  });
}
