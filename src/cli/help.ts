import { wrapped } from "../core/text.ts";
import { COMMANDS } from "./commands.ts";
import { type Command, commandUsage, type Flag, flagHelp, flagUsage } from "./definition.ts";
import { FLAGS, GLOBAL_FLAGS } from "./flags.ts";
import { COMMAND_GROUPS, OPTION_GROUPS } from "./groups.ts";

const WIDTH = 80;
const INDENT = 24;
const LONGEST_PLAIN_LIST = 19;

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

function ownOptions({ flags, uses }: Command): string[] {
  const all = [...flags, ...uses];
  if (all.length <= LONGEST_PLAIN_LIST) return options("Options:", all);
  const groups = Object.entries(OPTION_GROUPS).map((
    [title, names],
  ) => ({ title, members: names.flatMap((name) => all.filter((flag) => flag.name === name)) }));
  return [
    ...groups.flatMap(({ title, members }) => options(`${title}:`, members)),
    ...options("Other options:", all.filter((flag) => !groups.some(({ members }) => members.includes(flag)))),
  ];
}

function commandGroups(): string[] {
  return Object.entries<readonly string[]>(COMMAND_GROUPS).flatMap(([title, names]) => [
    "",
    `${title}:`,
    ...COMMANDS.filter(({ name }) => names.includes(name)).map((command) =>
      entry(commandUsage(command), command.summary)
    ),
  ]);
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
      ...command.examples.map((example) => `  dbuild ${example}`),
      ...ownOptions(command),
    ]
    : [
      `dbuild: ${TAGLINE}`,
      "",
      "Usage: dbuild COMMAND [OPTIONS]",
      ...commandGroups(),
    ];
  const common = command ? [FLAGS.directory, FLAGS.quiet, FLAGS.verbose, FLAGS.help] : GLOBAL_FLAGS;
  return [...lines, ...options(command ? "Options of every command:" : "Global options:", common)].join("\n");
}
