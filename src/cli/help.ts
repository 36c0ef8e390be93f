import { COMMANDS } from "./commands.ts";
import { type Command, commandUsage, type Flag, flagHelp, flagUsage } from "./definition.ts";
import { GLOBAL_FLAGS } from "./flags.ts";

const WIDTH = 80;
const INDENT = 24;

/** What dbuild is, in one line. */
export const TAGLINE = "build, test and publish FreeBSD OCI images";

function entry(term: string, text: string): string {
  const margin = `\n${" ".repeat(INDENT)}`;
  const lines = text.match(new RegExp(`\\S.{0,${WIDTH - INDENT - 1}}(?= |$)`, "g")) ?? [];
  const head = `  ${term}`;
  return (head.length < INDENT - 1 ? head.padEnd(INDENT) : head + margin) + lines.join(margin);
}

function options(title: string, flags: readonly Flag[]): string[] {
  return flags.length === 0 ? [] : ["", title, ...flags.map((flag) => entry(flagUsage(flag), flagHelp(flag)))];
}

/** The help of one command, or the overview. */
export function helpText(command?: Command): string {
  const lines = command
    ? [
      `Usage: dbuild ${commandUsage(command)} [OPTIONS]`,
      "",
      command.summary,
      ...command.aliases ? [`Also spelled ${command.aliases.join(", ")}.`] : [],
      ...options("Options:", command.flags),
    ]
    : [
      `dbuild: ${TAGLINE}`,
      "",
      "Usage: dbuild COMMAND [OPTIONS]",
      "",
      "Commands:",
      ...COMMANDS.map((command) => entry(commandUsage(command), command.summary)),
    ];
  return [...lines, ...options("Options of every command:", GLOBAL_FLAGS)].join("\n");
}
