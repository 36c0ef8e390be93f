import { code, table } from "../../generate/quoting.ts";
import { COMMANDS } from "../commands.ts";
import { type Command, commandUsage, flagHelp, flagUsage } from "../definition.ts";
import { GLOBAL_FLAGS } from "../flags.ts";
import { COMMAND_GROUPS } from "../groups.ts";
import { commandFlags, configKeys, EXIT_CODES, VARIABLES } from "./material.ts";
import { rulesPage } from "./rules.ts";

const NOTICE = "<!-- Written by scripts/docs from the program's own definitions. -->";

const codes = (names: string): string => names.split(", ").map(code).join(", ");
const plain = (text: string): string => text.replace(/<(\w+)>/g, "&lt;$1&gt;");

function commandsPage(): string[] {
  const row = (command: Command): string[] => [
    [commandUsage(command), ...command.aliases ?? []].map(code).join(", "),
    plain(command.summary),
  ];
  const groups = Object.entries(COMMAND_GROUPS).flatMap(([title, names]) => [
    `## ${title}`,
    table([["Command", "What it does"], ...COMMANDS.filter(({ name }) => names.includes(name)).map(row)]),
  ]);
  return [
    "# Commands",
    "`dbuild help COMMAND` shows a command's options and examples. Results go to stdout, and progress to stderr. A long option may be shortened while it stays unambiguous.",
    ...groups,
    "## Global options",
    "These may stand before or after the command. Every command accepts them, and its help lists those that it uses.",
    table([["Option", "Meaning"], ...GLOBAL_FLAGS.map((flag) => [code(flagUsage(flag)), flagHelp(flag)])]),
    "## Other options",
    table([
      ["Option", "Commands", "Meaning"],
      ...commandFlags().map(([flag, users]) => [code(flagUsage(flag)), users.join(", "), flagHelp(flag)]),
    ]),
    "## Environment",
    table([["Variable", "Meaning"], ...Object.entries(VARIABLES).map(([names, help]) => [codes(names), help])]),
    "## Exit codes",
    table([["Code", "Meaning"], ...Object.entries(EXIT_CODES)]),
  ];
}

function configPage(): string[] {
  return [
    "# Config keys",
    "[Projects](projects.md) tells where the file lives and how it is read. `dbuild schema` prints the same as JSON Schema.",
    table([["Key", "Type", "Meaning"], ...configKeys().map(({ path, type, help }) => [code(path), type, help])]),
  ];
}

/** The pages under docs/ that come from the definitions, by path. */
export function referencePages(): Record<string, string> {
  const page = (blocks: readonly string[]): string => `${[NOTICE, ...blocks].join("\n\n")}\n`;
  return {
    "docs/reference/commands.md": page(commandsPage()),
    "docs/reference/config-keys.md": page(configPage()),
    "docs/reference/rules.md": page(rulesPage()),
  };
}
