import { RULES } from "../../cit/rules/list.ts";
import type { Rule, Severity } from "../../cit/rules/rule.ts";
import { code, table } from "../../generate/quoting.ts";

const RESULTS: Readonly<Record<Severity, string>> = {
  warn: "warns",
  change: "fails if the published image was seen without it",
  fail: "fails if new",
  always: "always fails",
};

const INTRODUCTION =
  `After its [gates](quality-gates.md), dbuild judges what it has seen by these rules. Each thing that a rule finds has an id, which starts with the rule's name.

| The finding | Result |
| --- | --- |
| is listed in \`cit.ignore\` | It does not count. |
| is also in the published image | It warns, so that an old flaw never keeps a patch out. Lost data fails even then. |
| is new, and shows that something is broken | The test fails. |
| is new, and may well be meant | It warns. \`--fail-on-warning\` fails the test. |

Before a finding counts as new, the published image takes the same test, also with \`upgrade: false\` or \`[skip upgrade]\`. A failure prints the lines that accept it. A \`*\` in an id stands for a version number, and the entries of the global file add to the project's.

\`\`\`yaml
cit:
  ignore:
    - { id: "silent-port:2525", reason: opens after the set-up wizard, until: 2027-06-30 }
\`\`\`

A rule marked † compares the image with the published one, and so is part of the [upgrade test](old-data.md). One marked ‡ needs only the two images' files and versions. It also applies with \`upgrade: false\`, in command mode, and if the published image does not start. \`[skip upgrade]\` leaves out both kinds.`;

function row({ name, severity, summary, remedy, find, compareImages }: Rule): string[] {
  return [code(name) + (find ? "" : compareImages ? " ‡" : " †"), RESULTS[severity], summary, remedy];
}

/** The blocks of the page that lists the rules. */
export function rulesPage(): string[] {
  return [
    "# Rules",
    INTRODUCTION,
    ...Object.entries(RULES).flatMap(([heading, rules]) => [
      `## ${heading}`,
      table([["Rule", "Result", "What it finds", "Remedy"], ...rules.map(row)]),
    ]),
  ];
}
