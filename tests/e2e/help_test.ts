import assert from "node:assert/strict";
import { parseCommandLine } from "../../src/cli/args.ts";
import { COMMANDS } from "../../src/cli/commands.ts";
import { Project } from "../support/project.ts";

Deno.test(
  "suggestions are near or absent, and each command's help has a valid example and only its own options",
  async () => {
    const project = new Project();
    for (
      const [args, pattern] of Object.entries({
        "prepare": /did you mean ci-prepare\?/,
        "frobnicate": /dbuild help lists them/,

        "test --pull": /goes after the command build, ci-run or analyze/,
        "test --colour": /no option --colour here\n/,
        "test --stirct": /did you mean --strict/,
      })
    ) await project.exits(2, args, pattern);
    for (const command of COMMANDS) {
      for (const example of command.examples) {
        assert.equal(parseCommandLine(example.split(" > ")[0].match(/"[^"]*"|\S+/g)).command, command);
      }
    }
    const help = async (name) => (await project.ok(`help ${name}`)).stdout;
    assert.match(await help("test"), /Example:\n {2}dbuild test [^]*--farm/);
    assert.doesNotMatch(await help("lint"), /--farm|--push|--arch/);
  },
);
