import { stripVTControlCharacters } from "node:util";
import { excerpt } from "../../core/text.ts";
import { type Observation, roundsOf } from "../observe/observation.ts";
import { pathKey, type Rule } from "./rule.ts";

const LONGEST_LINE = 500;
const TIME = String.raw`(?:(?:@[\da-f]{24}|\[?\d{4}-\d\d-\d\d[ T][\d:.,]+Z?\]?) +)?`;
const SHELL = String.raw`(?:\S*/)?(?:ba|da|a)?sh`;
const NUMBER = String.raw`(?:(?:line )?\d+: )?`;
/** As FreeBSD's sh, dash, BusyBox and bash say it. A script that is sourced follows the name of the one that runs. */
const NOT_FOUND = new RegExp(
  String.raw`^${TIME}(?:(?:${SHELL}|\S*/\S+): ${NUMBER})??(${SHELL}|\S*/\S+|\S+\.sh): ${NUMBER}` +
    String.raw`(?:(?:exec|eval): ${NUMBER})?(\S+): (?:command )?not found$`,
);

/** The commands that start scripts have not found. `command` is the image's own, which may be a script too. */
export function missingCommands(log: readonly string[], command: readonly string[]): { name: string; line: string }[] {
  const words = new Set(command.join(" ").split(/[\s;&|()]+/));
  return log.flatMap((raw) => {
    const line = stripVTControlCharacters(raw.slice(0, LONGEST_LINE)).trim();
    const [, script = "", name] = line.endsWith("not found") && NOT_FOUND.exec(line) || [];
    // Programs look for optional tools through a bare shell.
    return name && (words.has(name) || !new RegExp(`^${SHELL}$`).test(script)) ? [{ name, line }] : [];
  });
}

/** What the image under test has logged. The scripts of a stack's helpers are not its own. */
function ownLog({ log = [], ownServices }: Observation): readonly string[] {
  const linesOf = (prefix: string): string[] =>
    log.filter((line) => line.startsWith(prefix)).map((line) => line.slice(prefix.length));
  return ownServices?.flatMap((name) => linesOf(`${name} | `)) ?? log;
}

export const notFound: Rule = {
  name: "not-found",
  gate: "running",
  severity: "fail",
  summary: "A start script calls a program or a function that the image lacks, and goes on without it.",
  remedy: "Install the program, or define the function. If it is optional, test for it with command -v.",
  find(image) {
    const { Entrypoint, Cmd } = image.image?.settings ?? {};
    return missingCommands(roundsOf(image).flatMap(ownLog), [...Entrypoint ?? [], ...Cmd ?? []])
      .map(({ name, line }) => ({
        key: pathKey(name),
        message: `has a start script that cannot find ${name}: ${excerpt(line, 200)}`,
      }));
  },
};
