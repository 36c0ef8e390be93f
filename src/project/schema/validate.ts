import type * as z from "zod/mini";
import { Failures, type Finding } from "../../core/errors.ts";
import { excerpt, nearest } from "../../core/text.ts";
import { isRecord, type Path, type YamlFile } from "../yaml.ts";
import type { Field } from "./fields.ts";

/** Writes a path the way the docs do: `build.variants[0].tag`. */
function describePath(path: Path): string {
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

/** Checks a file against a schema, and throws every wrong value with its place. */
export function validate<T>(schema: Field<T>, source: YamlFile): T {
  const result = schema.safeParse(source.value);
  if (result.success) return result.data;
  throw new Failures(result.error.issues.map(({ path, message }) => ({
    message: `${describePath(path)} is ${describeValue(valueAt(source.value, path))}; ${message}`,
    location: source.locate(path),
  })));
}

/** The keys under `path` that the schema does not know, each with the nearest one that it does. */
export function unknownKeys(schema: z.core.$ZodType, at: { source: YamlFile; path: Path }): Finding[] {
  const { source, path } = at;
  const value = valueAt(source.value, path);
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (def.type === "optional") return unknownKeys(def.innerType, at);
  if (def.type === "pipe") return unknownKeys(def.out, at);
  if (def.type === "array" && Array.isArray(value)) {
    return value.flatMap((_, index) => unknownKeys(def.element, { source, path: [...path, index] }));
  }
  if (def.type !== "object" || !isRecord(value)) return [];
  return Object.keys(value).flatMap((name) => {
    const inner = [...path, name];
    if (Object.hasOwn(def.shape, name)) return unknownKeys(def.shape[name]!, { source, path: inner });
    // As in compose files, x- keys are the user's own: a place for anchors.
    if (name.startsWith("x-")) return [];
    const suggestion = nearest(name, Object.keys(def.shape));
    const message = `${describePath(inner)} is unknown and ignored; the nearest known key is ${suggestion}`;
    return [{ message, location: source.locate(inner, "key") }];
  });
}
