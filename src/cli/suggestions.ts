import { listChoices, nearMiss } from "../core/text.ts";
import { COMMANDS } from "./commands.ts";
import { type Flag, namesOf } from "./definition.ts";

const PYTHON_FLAGS: Readonly<Record<string, string>> = {
  "promote-local": "run dbuild promote",
  "cache-dirs": "set cache_dirs in the config",
  "generate-manpage": "run dbuild man",
  community: "set x-daemonless.community",
  flavors: "use --variants",
};

/** What was probably meant by a command that does not exist. */
export function commandAdvice(name: string): string {
  const known = COMMANDS.flatMap(namesOf);
  const guess = nearMiss(name, known) ??
    known.find((other) => other === `ci-${name}` || (name.length > 2 && other.startsWith(name)));
  return guess ? `did you mean ${guess}?` : "dbuild help lists them";
}

/** Where an option that does not exist here does, or what was probably meant. `candidates` start with its name. */
export function flagAdvice(
  name: string,
  { known, candidates }: { known: readonly Flag[]; candidates: readonly Flag[] },
): string {
  if (candidates.length > 0) return `; did you mean ${listChoices(candidates.map(({ name }) => `--${name}`))}?`;
  const owners = COMMANDS.filter(({ flags }) => flags.some((flag) => flag.name === name)).map(({ name }) => name);
  if (owners.length > 0) return `; it goes after the command ${listChoices(owners)}`;
  const near = name.length > 2 && nearMiss(name, known.map(({ name }) => name));
  if (near) return `; did you mean --${near}?`;
  return Object.hasOwn(PYTHON_FLAGS, name) ? `; only the Python dbuild has it, so ${PYTHON_FLAGS[name]}` : "";
}
