import type * as z from "zod/mini";
import { Failures, type Problem } from "../../core/errors.ts";
import { excerpt } from "../../core/text.ts";
import { isRecord, type Path, type YamlFile } from "../yaml.ts";
import type { Field } from "./fields.ts";

/** Writes a path the way the docs do: `build.variants[0].tag`. */
export function describePath(path: Path): string {
  const steps = path.map((step) => typeof step === "number" ? `[${step}]` : `.${String(step)}`);
  return steps.join("").replace(/^\./, "") || "the file";
}

/** The value at `path`, if there is one. */
export function valueAt(root: unknown, path: Path): unknown {
  return path.reduce<unknown>((value, step) => (value as Record<PropertyKey, unknown> | null)?.[step], root);
}

function describeValue(value: unknown): string {
  if (typeof value === "string") return excerpt(value, 60);
  if (value === undefined || value === null) return "missing";
  return Array.isArray(value) ? "a list" : "a map";
}

function problemsIn(source: YamlFile, issues: readonly z.core.$ZodIssue[]): Problem[] {
  return issues.map(({ path, message }) => ({
    message: `${describePath(path)} is ${describeValue(valueAt(source.value, path))}; ${message}`,
    location: source.locate(path),
  }));
}

/** Checks a file against a schema, and throws every wrong value with its place. */
export function validate<T>(schema: Field<T>, source: YamlFile): T {
  const result = schema.safeParse(source.value);
  if (result.success) return result.data;
  throw new Failures(problemsIn(source, result.error.issues));
}

/** The longest start of a path that leads to a value. */
function writtenPart(root: unknown, path: Path): Path {
  return path.length === 0 || valueAt(root, path) !== undefined ? path : writtenPart(root, path.slice(0, -1));
}

/** Checks a file, and leaves out each wrong value for which `isOptional` holds. After any other, there is no value. */
export function validateLeniently<T>(
  schema: Field<T>,
  { source, isOptional }: { source: YamlFile; isOptional(path: Path): boolean },
): { value?: T; mistakes: Problem[] } {
  const rest = structuredClone(source.value);
  let mistakes: Problem[] | undefined;
  for (;;) {
    const result = schema.safeParse(rest);
    if (result.success) return { value: result.data, mistakes: mistakes ?? [] };
    mistakes ??= problemsIn(source, result.error.issues);
    const paths = result.error.issues.map(({ path }) => writtenPart(rest, path));
    if (!paths.every(isOptional)) return { mistakes };
    // From the end, so that the indexes of the other paths stay true.
    for (const path of paths.reverse()) {
      const [holder, step] = [valueAt(rest, path.slice(0, -1)), path.at(-1)!];
      if (Array.isArray(holder)) holder.splice(Number(step), 1);
      else if (isRecord(holder)) delete holder[String(step)];
    }
  }
}
