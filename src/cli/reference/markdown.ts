import { RULES } from "../../cit/rules/list.ts";
import type { Rule, Severity } from "../../cit/rules/rule.ts";
import { code, table } from "../../generate/quoting.ts";
import { COMMAND_GROUPS } from "../commands.ts";
import { type Command, commandUsage, type Flag, flagHelp, flagUsage } from "../definition.ts";
import { FLAGS, GLOBAL_FLAGS } from "../flags.ts";
import { commandFlags, configKeys, EXIT_CODES, VARIABLES } from "./material.ts";

const NOTICE = "<!-- Written by scripts/docs from the program's own definitions. -->";

const RESULTS: Readonly<Record<Severity, string>> = {
  warn: "warns",
  fail: "fails",
  change: "fails on change",
  always: "always fails",
};

const RULES_INTRODUCTION =
  `After its [gates](quality-gates.md), dbuild judges what it has seen by these rules. It prints each finding with a remedy and an id, which starts with the rule's name.

- **Warns** means that the finding may well be meant.
- **Fails** applies to a new finding, so that an old flaw never keeps a patch out. If the published image has it too, it warns. That image takes the same test for this, also with \`upgrade: false\` or \`[skip upgrade]\`.
- **Fails on change** applies only if the published image was seen without it. Otherwise it warns.

A finding under \`cit.ignore\` does not count, and a failure prints the lines to add. A \`*\` in an id stands for a version number.

\`\`\`yaml
cit:
  ignore:
    - { id: "silent-port:2525", reason: opens after the set-up wizard, until: 2027-06-30 }
\`\`\`

A rule marked † compares the image with the published one, in the [upgrade test](old-data.md). One marked ‡ compares only their files and versions, so it also applies with \`upgrade: false\`, in command mode, and if the published image does not start. \`[skip upgrade]\` leaves out both kinds.`;

const codes = (names: string): string => names.split(", ").map(code).join(", ");
const optionItem = (flag: Flag): string => `- ${code(flagUsage(flag))}: ${flagHelp(flag)}`;
const isFormat = ({ name, short }: Flag): boolean => name === "format" && short === "f";
const isJsonSwitch = ({ name, value }: Flag): boolean => name === "json" && !value;

/** The options under the commands that take them, so that a set of commands is named once. */
function optionList(): string {
  const others = commandFlags().filter(([flag]) => !isFormat(flag) && !isJsonSwitch(flag));
  return [...Map.groupBy(others, ([, users]) => users.join(", "))].flatMap(([users, group]) => [
    `- **${users}**`,
    ...group.map(([flag]) => `  ${optionItem(flag)}`),
  ]).join("\n");
}

function commandsPage(): string[] {
  const row = (command: Command): string[] => [
    [commandUsage(command), ...command.aliases ?? []].map(code).join(", "),
    command.summary.replace(/<(\w+)>/g, "&lt;$1&gt;"),
  ];
  const formats = commandFlags().filter(([flag]) => isFormat(flag));
  return [
    "# Commands",
    "`dbuild help COMMAND` has examples. Results go to stdout, and progress to stderr. A long option may be shortened while it stays unambiguous.",
    ...[...COMMAND_GROUPS].flatMap(([title, commands]) => [
      `## ${title}`,
      table([["Command", "Purpose"], ...commands.map(row)]),
    ]),
    "## Global options",
    "Every command accepts these, before or after its name.",
    GLOBAL_FLAGS.map(optionItem).join("\n"),
    "## Options by command",
    optionList(),
    "## Output formats",
    `These commands take ${code(flagUsage(FLAGS.plainFormat))}, and \`--json\` for \`--format json\`:`,
    table([["Commands", "Formats"], ...formats.map(([flag, users]) => [users.join(", "), flag.choices!.join(", ")])]),
    "## Environment",
    table([["Variable", "Meaning"], ...Object.entries(VARIABLES).map(([names, help]) => [codes(names), help])]),
    "## Exit codes",
    table([["Code", "Meaning"], ...Object.entries(EXIT_CODES)]),
  ];
}

function configPage(): string[] {
  return [
    "# Config keys",
    "[Projects](projects.md) tells where the file lives and how it is read.",
    table([["Key", "Type", "Meaning"], ...configKeys().map(({ path, type, help }) => [code(path), type, help])]),
  ];
}

function ruleRow({ name, severity, summary, find, compareImages }: Rule): string[] {
  const mark = compareImages ? "‡" : "†";
  return [find ? code(name) : `${code(name)} ${mark}`, RESULTS[severity], summary];
}

function rulesPage(): string[] {
  const sections = Object.entries(RULES).flatMap(([heading, rules]) => [
    `## ${heading}`,
    table([["Rule", "Result", "Finding"], ...rules.map(ruleRow)]),
  ]);
  return ["# Rules", RULES_INTRODUCTION, ...sections];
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
