import { Failures } from "../../core/errors.ts";
import { isRecord, type Path, type YamlFile } from "../yaml.ts";
import { composeSchema } from "./compose.ts";
import { configSchema } from "./config.ts";
import { STEP_LISTS } from "./step.ts";
import { sectionsWith, type UnknownKey, unknownKeys, valueAt } from "./validate.ts";

/** Keys that real repos have for older versions and other tools. They are neither read nor mistakes. */
const FOREIGN_AT_TOP = [
  "icon",
  "title",
  "category",
  "description",
  "docs",
  "fjord",
  "versions",
  "tags",
  "mlock",
  "ports",
];
const FOREIGN_IN_METADATA = [
  "annotations",
  "license",
  "mlock",
  "raw_sockets",
  "networking",
  "hostnames",
  "choices",
  "name",
  "version",
];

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

function isForeign({ path }: UnknownKey, { value }: YamlFile): boolean {
  const [first = "", second = ""] = path.map(String);
  if (path.length > 1) return first === "x-daemonless" && FOREIGN_IN_METADATA.includes(second) && path.length === 2;
  // Older projects describe their parameters at the top, as lists of maps.
  const isParameterList = ["env", "volumes"].includes(first) && isRecord(valueAt(value, [first, 0]));
  return isParameterList || FOREIGN_AT_TOP.includes(first);
}

/** Warnings about a config file's keys. Throws for an unknown key in a check, which would pass without it. */
export function checkConfigKeys(source: YamlFile): UnknownKey[] {
  const unknown = unknownKeys(configSchema, { source, path: [], homeOf }).filter((key) => !isForeign(key, source));
  const inChecks = unknown.filter(({ path }) => isInStep(path));
  if (inChecks.length > 0) {
    throw new Failures(
      inChecks.map(({ message, location }) => ({
        location,
        message: message.replace(" and ignored", ", and the check would pass without it"),
      })),
    );
  }
  // The sections are wholly ours. Elsewhere, a key that resembles none of ours belongs to another tool.
  return unknown.filter(({ path, isMistake }) => isMistake || (path.length > 1 && path[0] !== "x-daemonless"))
    .map((key) =>
      key.path[1] === "ignore" && key.path.length > 2
        ? { ...key, message: key.message.replace(" and ignored", ", so this ignore does not count") }
        : key
    );
}

/** Warnings about misspelt or misplaced metadata in a compose file. */
export function checkComposeKeys(source: YamlFile): UnknownKey[] {
  const atTop = (name: string, path: Path): string | undefined =>
    path.length > 0 ? homeOf(name, path) : name === "cit" ? "in the config file" : undefined;
  return unknownKeys(composeSchema, { source, path: [], homeOf: atTop })
    .filter((key) => key.isMistake && key.path[0] !== "services" && !isForeign(key, source));
}
