import type * as z from "zod/mini";
import { Failures, type Problem } from "../../core/errors.ts";
import { excerpt, nearest, nearMiss } from "../../core/text.ts";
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

/** The same, except that a wrong value for which `isOptional` holds is left out, and returned as a mistake. */
export function validateLeniently<T>(
  schema: Field<T>,
  { source, isOptional }: { source: YamlFile; isOptional(path: Path): boolean },
): { value: T; mistakes: Problem[] } {
  const rest = structuredClone(source.value);
  let mistakes: Problem[] | undefined;
  for (;;) {
    const result = schema.safeParse(rest);
    if (result.success) return { value: result.data, mistakes: mistakes ?? [] };
    mistakes ??= problemsIn(source, result.error.issues);
    const paths = result.error.issues.map(({ path }) => writtenPart(rest, path));
    if (!paths.every(isOptional)) throw new Failures(mistakes);
    // From the end, so that the indexes of the other paths stay true.
    for (const path of paths.reverse()) {
      const [holder, step] = [valueAt(rest, path.slice(0, -1)), path.at(-1)!];
      if (Array.isArray(holder)) holder.splice(Number(step), 1);
      else if (isRecord(holder)) delete holder[String(step)];
    }
  }
}

type Schema = z.core.$ZodType;

/** A key that the schema does not know. */
export interface UnknownKey extends Problem {
  readonly path: Path;
  /** Whether it looks like a known key that is misspelt or in the wrong place. */
  readonly isMistake: boolean;
}

/** The schema of what is inside an optional key, or behind a conversion. */
function unwrap(schema: Schema): z.core.$ZodTypes["_zod"]["def"] {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (def.type === "lazy") return unwrap((schema as z.core.$ZodLazy)._zod.innerType);
  return def.type === "optional" ? unwrap(def.innerType) : def.type === "pipe" ? unwrap(def.out) : def;
}

/** The dotted paths of the sections of a schema that have a key of this name. */
export function sectionsWith(name: string, schema: Schema, path = ""): string[] {
  const def = unwrap(schema);
  if (def.type === "array") return sectionsWith(name, def.element, `${path}[]`);
  if (def.type !== "object") return [];
  const deeper = Object.entries(def.shape).flatMap(([key, inner]) =>
    sectionsWith(name, inner, path ? `${path}.${key}` : key)
  );
  return [...Object.hasOwn(def.shape, name) ? [path] : [], ...deeper];
}

/** The keys under `path` that the schema does not know. `homeOf` says where else a key belongs, if anywhere. */
export function unknownKeys(
  schema: Schema,
  at: { source: YamlFile; path: Path; homeOf(name: string, path: Path): string | undefined },
): UnknownKey[] {
  const { source, path } = at;
  const value = valueAt(source.value, path);
  const def = unwrap(schema);
  const inside = (schema: Schema, step: PropertyKey): UnknownKey[] =>
    unknownKeys(schema, { ...at, path: [...path, step] });
  if (def.type === "array" && Array.isArray(value)) return value.flatMap((_, index) => inside(def.element, index));
  if (def.type === "record" && isRecord(value)) {
    return Object.keys(value).flatMap((name) => inside(def.valueType, name));
  }
  if (def.type !== "object" || !isRecord(value)) return [];
  const known = Object.keys(def.shape);
  return Object.keys(value).flatMap((name) => {
    if (known.includes(name)) return inside(def.shape[name]!, name);
    const [near, home] = [nearMiss(name, known), at.homeOf(name, path)];
    // As in compose files, x- keys are the user's own: a place for anchors.
    if (name.startsWith("x-") && !near?.startsWith("x-")) return [];
    const advice = home && !near ? `it belongs ${home}` : `the nearest known key is ${near ?? nearest(name, known)}`;
    const inner = [...path, name];
    return [{
      message: `${describePath(inner)} is unknown and ignored; ${advice}`,
      location: source.locate(inner, "key"),
      path: inner,
      isMistake: Boolean(near ?? home),
    }];
  });
}
