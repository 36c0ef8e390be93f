import { wrapped } from "../core/text.ts";
import { COMMAND_GROUPS } from "./commands.ts";
import { type Command, commandUsage, type Flag, flagHelp, flagUsage } from "./definition.ts";
import { FLAGS, GLOBAL_FLAGS } from "./flags.ts";

const WIDTH = 80;
const INDENT = 24;
const LONGEST_PLAIN_LIST = 19;

/** The names of the options under each heading, for a command that has many. */
const OPTION_GROUPS: Readonly<Record<string, readonly string[]>> = {
  "What to work on": ["variant", "arch", "os", "registry", "if-outdated"],
  "Several projects": ["projects", "only", "except", "together", "update"],
  "Building": ["build", "build-arg", "no-cache", "pull", "reuse-layers"],
  "Testing": ["quick", "thorough", "upgrade", "puid", "wait", "strict", "fail-on-warning", "backend", "keep"],
  "Publishing": ["dry-run", "no-push", "keep-going", "attach", "allow-older"],
  "Signing": ["sign-by", "sign-by-sigstore-private-key", "sign-passphrase-file"],
  "Result files": ["json", "junit", "report", "summary"],
  "Hosts": ["parallel", "connection", "farm", "local", "prepare", "yes"],
};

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
  return Object.entries(OPTION_GROUPS).flatMap(([title, names]) =>
    options(`${title}:`, names.flatMap((name) => all.filter((flag) => flag.name === name)))
  );
}

function overview(): string[] {
  const groups = [...COMMAND_GROUPS].flatMap(([title, commands]) => [
    "",
    `${title}:`,
    ...commands.map((command) => entry(commandUsage(command), command.summary)),
  ]);
  const usage = "Usage: dbuild COMMAND [OPTIONS]";
  return [`dbuild: ${TAGLINE}`, "", usage, ...groups, ...options("Global options:", GLOBAL_FLAGS)];
}

/** The help of one command, or the overview. */
export function helpText(command?: Command): string {
  if (!command) return overview().join("\n");
  return [
    `Usage: dbuild ${commandUsage(command)} [OPTIONS]`,
    "",
    ...wrapped(command.summary, WIDTH),
    ...command.aliases ? [`Also spelled ${command.aliases.join(", ")}.`] : [],
    "",
    "Example:",
    ...command.examples.map((example) => `  dbuild ${example}`),
    ...ownOptions(command),
    ...options("Options of every command:", [FLAGS.directory, FLAGS.quiet, FLAGS.verbose, FLAGS.help]),
  ].join("\n");
}
