// Finds the test settings that a slip has put where dbuild does not read them.

import type { Problem } from "../../core/errors.ts";
import { nearMiss } from "../../core/text.ts";
import { isRecord, type Path, type Value, type YamlFile } from "../yaml.ts";
import { STEP_KINDS, STEP_LISTS } from "./step.ts";
import type { UnknownKey } from "./typos.ts";
import { describePath, valueAt } from "./validate.ts";

/** The keys that switch a gate on or make it stricter, by their section. */
const GATE_KEYS: Readonly<Record<string, readonly string[]>> = {
  cit: [
    ...["mode", "port", "health", "status", "settle", "restart", "upgrade", "compose", "puid"],
    ...["expect_exit", "expect_output"],
  ],
  audit: ["fail"],
};

function isStep(value: Value): boolean {
  return isRecord(value) && STEP_KINDS.some((kind) => kind in value);
}

/** The places of the checks under a value. As in compose files, x- keys are a place for anchors. */
function stepsUnder(value: Value, path: Path): Path[] {
  const name = String(path.at(-1));
  if (name.startsWith("x-") && name !== "x-daemonless") return [];
  const isList = Array.isArray(value) && value.some(isStep) && (path[0] === "cit" || nearMiss(name, STEP_LISTS));
  const isInCit = path.length === 2 && path[0] === "cit";
  if (isList || (isInCit && (STEP_KINDS.includes(name) || isStep(value) && name !== "env"))) return [path];
  const entries = Array.isArray(value) ? [...value.entries()] : isRecord(value) ? Object.entries(value) : [];
  return entries.flatMap(([step, inner]) => stepsUnder(inner, [...path, step]));
}

/** The gate settings that a key was meant to give, as `section.key` with their values. */
function settingsMeantBy(source: YamlFile, { path, value }: { path: Path; value: Value }): [string, Value][] {
  const name = String(path.at(-1));
  // Older projects describe the app's port and the like in their metadata.
  const isMetadata = path[0] === "x-daemonless" || source.file.startsWith("compose.");
  return Object.entries(GATE_KEYS).flatMap(([section, keys]): [string, Value][] => {
    const isSection = nearMiss(name, [section]) || (section === "cit" && /^tests?$/i.test(name));
    if (isSection && isRecord(value)) {
      return keys.filter((key) => key in value).map((key) => [`${section}.${key}`, value[key]!]);
    }
    const key = path[0] === section ? nearMiss(name, keys) : keys.find((key) => key === name && !isMetadata);
    return key ? [[`${section}.${key}`, value]] : [];
  });
}

/** What a file's unknown and repeated keys leave untested. `isSet` tells whether a setting holds all the same. */
export function lostGates(
  source: YamlFile,
  { unknown, isSet }: { unknown: readonly UnknownKey[]; isSet(setting: string, meant: Value): boolean },
): Problem[] {
  const isCompose = source.file.startsWith("compose.");
  const isRead = ([section, key, deeper]: Path): boolean =>
    !isCompose && section === "cit" && STEP_LISTS.includes(String(key)) && deeper === undefined;
  const lost = (path: Path, { how, what }: { how: string; what: string }): Problem[] => {
    const message = `${describePath(path)} ${how}, so the test would run without ${what}`;
    return what ? [{ message, location: source.locate(path, "key") }] : [];
  };
  const unset = (key: { path: Path; value: Value }): string =>
    settingsMeantBy(source, key).flatMap(([setting, meant]) => isSet(setting, meant) ? [] : [setting]).join(", ");

  const stray = stepsUnder(source.value, []).filter((path) => !isRead(path) && path[0] !== "services")
    .flatMap((path) => lost(path, { how: "is not at cit.checks in the config file", what: "these checks" }));
  const misplaced = unknown.flatMap(({ path }) =>
    lost(path, { how: "is unknown", what: unset({ path, value: valueAt(source.value, path) as Value }) })
  );
  const replaced = source.replaced.flatMap(({ path, value }) => {
    const how = "is repeated";
    if (JSON.stringify(value) === JSON.stringify(valueAt(source.value, path))) return [];
    if (path.length > 3 && isRead(path.slice(0, 2))) return lost(path, { how, what: "the first value" });
    return lost(path, { how, what: stepsUnder(value, path).length > 0 ? "the first checks" : unset({ path, value }) });
  });
  return [...stray, ...misplaced, ...replaced];
}
