import { Failure } from "../../core/errors.ts";
import { boundedSearch } from "../../core/pattern.ts";
import { until } from "../../core/poll.ts";
import { excerpt } from "../../core/text.ts";
import { type CommandResult, lastLines } from "../../runtime/backend.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import type { Gate } from "./gate.ts";

/** Throws unless a command ended with the expected code and printed what the regex asks for. */
export async function expectOutcome(
  { code, output }: CommandResult,
  expected: { code?: number; output?: string },
): Promise<void> {
  const details = lastLines(output);
  if (code !== (expected.code ?? 0)) {
    throw new CertainFailure(`expected exit code ${expected.code ?? 0}, got ${code}`, { details });
  }
  if (expected.output === undefined || (await boundedSearch(expected.output))(output)) return;
  throw new CertainFailure(`expected output matching /${expected.output}/, got ${excerpt(output.trim())}`);
}

/** The image runs once, and ends as expected. */
export const commandGate: Gate = {
  name: "command",
  activity: "running the command",
  async run({ subject, spec, setting: { backend }, signal, evidence }) {
    const runCommand = backend.runCommand?.bind(backend, { subject, spec });
    if (!runCommand) throw new Failure("this backend has no command mode");
    const outcome = await until({ deadline: performance.now() + spec.wait * 1000, signal }, runCommand);
    if (!outcome) throw new Failure(`the command did not finish in ${spec.wait} s`);
    await expectOutcome(outcome, { code: spec.expect_exit, output: spec.expect_output });
    evidence.log = lastLines(outcome.output, 1000);
  },
};
