// The gates that a project declares: the steps of `cit.seed` and of `cit.checks`.

import { asFailure, Failure } from "../../core/errors.ts";
import { pollUncut } from "../../core/poll.ts";
import { shortened, withoutControls } from "../../core/text.ts";
import { isReadingRequest, methodOf, type TestStep } from "../../project/schema/step.ts";
import { lastLines } from "../../runtime/backend.ts";
import { CertainFailure, retold } from "../../runtime/stall.ts";
import { runHttp } from "../steps/http.ts";
import { filled } from "../steps/placeholders.ts";
import { runSocket } from "../steps/socket.ts";
import { textMismatches } from "../steps/text.ts";
import type { Round } from "../round.ts";
import { expectOutcome } from "./command.ts";
import { execIn, type Gate } from "./gate.ts";

const LONGEST_NAME = 120;

async function runFile(round: Round, step: TestStep & { file: string }): Promise<void> {
  // The path is an argument, never part of the script.
  const script = step.contains || step.not_contains ? 'cat -- "$1"' : 'ls -dL -- "$1"';
  const { code, output } = await execIn(round, ["/bin/sh", "-c", script, "sh", step.file], { asRoot: true });
  if (code !== 0) throw new CertainFailure(`expected the file to exist, got ${lastLines(output, 1)[0]}`);
  const found = textMismatches(output, step);
  if (found.length > 0) throw new CertainFailure(found.join("; "));
}

async function runOnce(round: Round, step: TestStep): Promise<void> {
  const { http, file, exec } = step;
  if (http !== undefined) return await runHttp(round, { ...step, http });
  if (file !== undefined) return await runFile(round, { ...step, file });
  if (!exec) return await runSocket(round, step);
  await expectOutcome(await execIn(round, exec), { code: step.exit, output: step.output });
}

/** Whether a step can be repeated without harm. Nothing shows what a command does, and a seed sends in order to write. */
export function onlyReads(step: TestStep, list: "seed" | "check"): boolean {
  if (step.http !== undefined) return isReadingRequest(step);
  return step.file !== undefined || (!step.exec && list === "check");
}

async function runStep(round: Round, { step, isRepeated }: { step: TestStep; isRepeated: boolean }): Promise<void> {
  const { subject: { image, project: { cit: { seed = [], checks = [] } } }, client } = round;
  const version = image?.version;
  const ready = filled(step, {
    values: new Map([...client.captured, ...version ? [["version", version] as const] : []]),
    names: [...seed, ...checks].flatMap(({ capture = {} }) => Object.keys(capture)),
  });
  const { failure } = await pollUncut(async () => {
    const failure = await runOnce(round, ready).catch(asFailure);
    return { ok: !failure || !isRepeated, detail: "", failure };
  }, round.wait);
  if (failure) throw failure;
}

function actionOf(step: TestStep): string {
  const { http, file, exec, tcp, udp } = step;
  return http ? `${methodOf(step)} ${http}` : file ?? exec?.join(" ") ?? (tcp ? `tcp ${tcp}` : `udp ${udp}`);
}

/** What a step expects, in the words of its config. */
function expectationsOf(step: TestStep): string[] {
  const { status, json = {}, contains = [], not_contains = [], exit, output, expect, expect_hex } = step;
  return [
    ...[status, expect, expect_hex].flatMap((answer) => answer ? [`answers ${answer}`] : []),
    ...Object.entries(json).map(([path, value]) => `has ${path} ${value}`),
    ...contains.map((text) => `contains ${text}`),
    ...not_contains.map((text) => `lacks ${text}`),
    ...exit === undefined ? [] : [`exits ${exit}`],
    ...output === undefined ? [] : [`prints ${output}`],
  ];
}

function stepGate(step: TestStep, { list, index }: { list: "seed" | "check"; index: number }): Gate {
  const action = actionOf(step);
  const title = step.name || [action, expectationsOf(step).join(", ")].join(" ");
  return {
    name: `${list} ${index + 1}`,
    what: shortened(withoutControls(title.trim()), LONGEST_NAME),
    activity: `being ${list}ed with ${action}`,
    independent: list === "check",
    async run(round) {
      await runStep(round, { step, isRepeated: onlyReads(step, list) }).catch((error: unknown) => {
        throw error instanceof Failure ? retold(error, { message: `${action}: ${error.message}` }) : error;
      });
      if (list === "seed") round.seeded = round.client.clone();
      return { message: action };
    },
  };
}

/** One entry of `cit.seed`. The steps after one that fails do not run. */
export function seedGate(step: TestStep, index: number): Gate {
  return stepGate(step, { list: "seed", index });
}

/** One entry of `cit.checks`. All of them run, whichever fail. */
export function checkGate(step: TestStep, index: number): Gate {
  return stepGate(step, { list: "check", index });
}
