// Finds the keys that dbuild does not know, and says what may be meant.
import type * as z from "zod/mini";
import type { Problem } from "../../core/errors.ts";
import { nearest, nearMiss } from "../../core/text.ts";
import { isRecord, type Path, type YamlFile } from "../yaml.ts";
import { composeSchema } from "./compose.ts";
import { configSchema } from "./config.ts";
import { STEP_LISTS } from "./step.ts";
import { describePath, valueAt } from "./validate.ts";

/** Keys that real repos have for older versions and other tools. They are neither read nor mistakes. */
const FOREIGN_AT_TOP = /^(icon|title|category|description|docs|fjord|versions|tags|mlock|ports)$/;
const FOREIGN_IN_METADATA = /^(annotations|license|mlock|raw_sockets|networking|hostnames|choices|name|version)$/;

type Schema = z.core.$ZodType;

/** A key that the schema does not know. */
export interface UnknownKey extends Problem {
  readonly path: Path;
  /** Whether it looks like a known key that is misspelt or in the wrong place. */
  readonly isMistake: boolean;
  /** Whether it is in a check, which would pass without it. */
  readonly isError: boolean;
}

/** The schema of what is inside an optional key, or behind a conversion. */
function unwrap(schema: Schema): z.core.$ZodTypes["_zod"]["def"] {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if (def.type === "lazy") return unwrap((schema as z.core.$ZodLazy)._zod.innerType);
  if (def.type === "pipe") return unwrap(def.out);
  return def.type === "optional" ? unwrap(def.innerType) : def;
}

/** The dotted paths of the sections of a schema that have a key of this name. */
function sectionsWith(name: string, schema: Schema, path = ""): string[] {
  const def = unwrap(schema);
  if (def.type === "array") return sectionsWith(name, def.element, `${path}[]`);
  if (def.type !== "object") return [];
  const deeper = Object.entries(def.shape).flatMap(([key, inner]) =>
    sectionsWith(name, inner, path ? `${path}.${key}` : key)
  );
  return [...Object.hasOwn(def.shape, name) ? [path] : [], ...deeper];
}

function isInStep([section, list]: Path): boolean {
  return section === "cit" && STEP_LISTS.includes(String(list));
}

function homeOf(name: string, path: Path): string | undefined {
  // A step's `port` or `wait` is meant for that step, and moving it would not help.
  if (isInStep(path)) return undefined;
  const [home] = sectionsWith(name, configSchema).toSorted((a, b) => a.length - b.length);
  // In metadata, only a key that steers the build or the tests is worth a warning.
  if (home === undefined || (path[0] === "x-daemonless" && home.startsWith("x-daemonless"))) return undefined;
  return `${home ? `under ${home}` : "at the top level"}${path[0] === "x-daemonless" ? " of the config file" : ""}`;
}

function isForeign(path: Path, { value }: YamlFile): boolean {
  const [first = "", second = ""] = path.map(String);
  if (path.length > 1) return first === "x-daemonless" && FOREIGN_IN_METADATA.test(second) && path.length === 2;
  // Older projects describe their parameters at the top, as lists of maps.
  const isParameterList = ["env", "volumes"].includes(first) && isRecord(valueAt(value, [first, 0]));
  return isParameterList || FOREIGN_AT_TOP.test(first);
}

/** What comes of an unknown key under `path`. */
function consequenceIn(path: Path): string {
  if (isInStep(path)) return ", and the check would pass without it";
  return path[1] === "ignore" ? ", so this ignore does not count" : " and ignored";
}

/** The keys under `path` that the schema does not know. `homeOf` says where else a key belongs, if anywhere. */
function unknownKeys(schema: Schema, at: { source: YamlFile; path: Path; homeOf: typeof homeOf }): UnknownKey[] {
  const { source, path } = at;
  const value = valueAt(source.value, path);
  const def = unwrap(schema);
  const inside = (schema: Schema, step: PropertyKey): UnknownKey[] =>
    unknownKeys(schema, { ...at, path: [...path, step] });
  if (def.type === "array" && Array.isArray(value)) return value.flatMap((_, index) => inside(def.element, index));
  if (!isRecord(value)) return [];
  if (def.type === "record") return Object.keys(value).flatMap((name) => inside(def.valueType, name));
  if (def.type !== "object") return [];
  const known = Object.keys(def.shape);
  return Object.keys(value).flatMap((name) => {
    if (known.includes(name)) return inside(def.shape[name]!, name);
    const [inner, near, home] = [[...path, name], nearMiss(name, known), at.homeOf(name, path)];
    // As in compose files, x- keys are the user's own: a place for anchors.
    if ((name.startsWith("x-") && !near?.startsWith("x-")) || isForeign(inner, source)) return [];
    const advice = home && !near ? `it belongs ${home}` : `the nearest known key is ${near ?? nearest(name, known)}`;
    return [{
      message: `${describePath(inner)} is unknown${consequenceIn(path)}; ${advice}`,
      location: source.locate(inner, "key"),
      path: inner,
      isMistake: Boolean(near ?? home),
      isError: isInStep(path),
    }];
  });
}

/** The unknown keys of a config file. */
export function checkConfigKeys(source: YamlFile): UnknownKey[] {
  // The sections are wholly ours. Elsewhere, a key that resembles none of ours belongs to another tool.
  return unknownKeys(configSchema, { source, path: [], homeOf })
    .filter(({ path, isMistake }) => isMistake || (path.length > 1 && path[0] !== "x-daemonless"));
}

/** The misspelt or misplaced metadata of a compose file. */
export function checkComposeKeys(source: YamlFile): UnknownKey[] {
  const homeInCompose = (name: string, path: Path): string | undefined => {
    if (path.length > 0) return homeOf(name, path);
    return name === "cit" ? "in the config file" : undefined;
  };
  return unknownKeys(composeSchema, { source, path: [], homeOf: homeInCompose })
    .filter(({ path, isMistake }) => isMistake && path[0] !== "services");
}
