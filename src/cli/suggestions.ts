import { UsageError } from "../core/errors.ts";
import { listChoices, nearMiss } from "../core/text.ts";
import { COMMANDS } from "./commands.ts";
import type { Flag } from "./definition.ts";

const PYTHON_FLAGS: Readonly<Record<string, string>> = {
  "promote-local": "run dbuild promote",
  "cache-dirs": "set cache_dirs in the config",
  "generate-manpage": "run dbuild man",
  community: "set x-daemonless.community",
  flavors: "use --variants",
};

/** Says that a command does not exist, and what was probably meant. */
export function unknownCommand(name: string): UsageError {
  const known = COMMANDS.flatMap(({ name, aliases = [] }) => [name, ...aliases]);
  const guess = nearMiss(name, known) ??
    known.find((other) => other === `ci-${name}` || (name.length > 2 && other.startsWith(name)));
  return new UsageError(
    `there is no command "${name}"; ${guess ? `did you mean ${guess}?` : "dbuild help lists them"}`,
  );
}

/** Says that an option does not exist here, and where it does or what was probably meant. */
export function unknownFlag(
  typed: string,
  { known, candidates }: { known: readonly Flag[]; candidates: readonly Flag[] },
): UsageError {
  const name = typed.replace(/^--?/, "");
  const owners = COMMANDS.filter(({ flags }) => flags.some((flag) => flag.name === name)).map(({ name }) => name);
  const near = name.length > 2 ? nearMiss(name, known.map(({ name }) => name)) : undefined;
  const guesses = candidates.length > 0
    ? candidates.map(({ name }) => name)
    : near && owners.length === 0
    ? [near]
    : [];
  const advice = guesses.length > 0
    ? `; did you mean ${listChoices(guesses.map((guess) => `--${guess}`))}?`
    : owners.length > 0
    ? `; it goes after the command ${listChoices(owners)}`
    : Object.hasOwn(PYTHON_FLAGS, name)
    ? `; only the Python dbuild has it, so ${PYTHON_FLAGS[name]}`
    : "";
  return new UsageError(`there is no option ${typed} here${advice}`);
}
