import assert from "node:assert/strict";
import { parseCommandLine } from "../../src/cli/args.ts";
import { COMMANDS } from "../../src/cli/commands.ts";
import { FLAGS, GLOBAL_FLAGS } from "../../src/cli/flags.ts";
import { UsageError } from "../../src/core/errors.ts";

const parse = (line) => parseCommandLine(line.split(" "));

Deno.test("a prefix stands for the one option that starts with it", () => {
  assert.ok(parse("ci-run --keep-g").has(FLAGS.keepGoing));
  assert.ok(parse("test --kee").has(FLAGS.keep));
  assert.equal(parse("--reg=example.org build").value(FLAGS.registry), "example.org");
  assert.throws(() => parse("ci-run --pu"), /did you mean --puid, --pull or --push\?/);
});

Deno.test("the full name of another command's option is never a prefix", () => {
  assert.throws(() => parse("ci-run --keep"), /no option --keep here; it goes after the command test/);
  for (const command of COMMANDS) {
    const own = [...command.flags, ...GLOBAL_FLAGS].flatMap(({ name, aliases = [] }) => [name, ...aliases]);
    for (const { name } of Object.values(FLAGS).filter(({ name }) => !own.includes(name))) {
      const isRefused = (error) => error instanceof UsageError && error.message.includes(`no option --${name} here`);
      assert.throws(() => parse(`${command.name} --${name}`), isRefused, `${command.name} --${name}`);
    }
  }
});
