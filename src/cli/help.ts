import { wrapped } from "../core/text.ts";
import { COMMANDS } from "./commands.ts";
import { type Command, commandUsage, type Flag, flagHelp, flagUsage } from "./definition.ts";
import { FLAGS, GLOBAL_FLAGS } from "./flags.ts";

const WIDTH = 80;
const INDENT = 24;

/** What dbuild is, in one line. */
export const TAGLINE = "build, test and publish FreeBSD OCI images";

function entry(term: string, text: string): string {
  const margin = `\n${" ".repeat(INDENT)}`;
  const lines = wrapped(text, WIDTH - INDENT);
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
      ...wrapped(command.summary, WIDTH),
      ...command.aliases ? [`Also spelled ${command.aliases.join(", ")}.`] : [],
      "",
      "Example:",
      `  dbuild ${command.example}`,
      ...options("Options:", [...command.flags, ...command.uses]),
    ]
    : [
      `dbuild: ${TAGLINE}`,
      "",
      "Usage: dbuild COMMAND [OPTIONS]",
      "",
      "Commands:",
      ...COMMANDS.map((command) => entry(commandUsage(command), command.summary)),
    ];
  const common = command ? [FLAGS.directory, FLAGS.quiet, FLAGS.verbose, FLAGS.help] : GLOBAL_FLAGS;
  return [...lines, ...options(command ? "Options of every command:" : "Global options:", common)].join("\n");
}
