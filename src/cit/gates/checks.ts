import { Failure } from "../../core/errors.ts";
import { excerpt, shortened, withoutControls } from "../../core/text.ts";
import type { Check } from "../../project/schema/cit.ts";
import { lastLines } from "../backends/backend.ts";
import { request } from "../probes/http.ts";
import { CertainFailure, retold } from "../stall.ts";
import type { Trial } from "../trial.ts";
import { expectOutcome } from "./command.ts";
import { execIn, type Gate, openAddress } from "./gate.ts";

const LONGEST_NAME = 120;

const REQUEST_TIMEOUT_S = 30;

/** The value at a path such as `.items[0].name` or `.["a.b"]`. */
function jsonAt(root: unknown, path: string): unknown {
  const steps = [...path.matchAll(/"([^"]*)"|[^.[\]]+/g)].map(([step, quoted]) => quoted ?? step);
  return steps.reduce<unknown>(
    (value, step) =>
      typeof value === "object" && value !== null && Object.hasOwn(value, step)
        ? (value as Record<string, unknown>)[step]
        : undefined,
    root,
  );
}

function jsonMismatches(body: string, expected: Readonly<Record<string, string>>): string[] {
  let root: unknown;
  try {
    root = JSON.parse(body);
  } catch {
    return [`expected JSON, got ${excerpt(body)}`];
  }
  return Object.entries(expected).flatMap(([path, wanted]) => {
    const actual = jsonAt(root, path);
    // The config keeps what was typed, so `1.0` must equal the number 1, and `1.10` must not equal the text "1.1".
    const same = typeof actual === "number"
      ? wanted.trim() !== "" && Number(wanted) === actual
      : (typeof actual === "string" ? actual : JSON.stringify(actual)) === wanted;
    return same
      ? []
      : [`expected ${path} to be ${excerpt(wanted)}, got ${JSON.stringify(actual)?.slice(0, 200) ?? "nothing"}`];
  });
}

function missingText(text: string, wanted: string | undefined): string[] {
  return wanted === undefined || text.includes(wanted)
    ? []
    : [`expected it to contain ${excerpt(wanted)}, got ${excerpt(text)}`];
}

async function httpMismatches(trial: Trial, check: Check & { http: string }): Promise<string[]> {
  const { status, body } = await request(openAddress(trial), {
    ...check,
    path: check.http,
    https: trial.spec.https,
    readBody: check.contains !== undefined || check.json !== undefined,
    timeoutMs: Math.min(REQUEST_TIMEOUT_S, trial.spec.wait) * 1000,
    signal: trial.signal,
  });
  const statusOk = check.status === undefined ? status < 400 : status === check.status;
  return [
    ...statusOk ? [] : [`expected status ${check.status ?? "below 400"}, got ${status}`],
    ...missingText(body, check.contains),
    ...check.json ? jsonMismatches(body, check.json) : [],
  ];
}

async function fileMismatches(trial: Trial, { file, contains }: Check & { file: string }): Promise<string[]> {
  // The path is an argument, never part of the script.
  const script = contains === undefined ? 'ls -dL -- "$1"' : 'cat -- "$1"';
  const { code, output } = await execIn(trial, ["/bin/sh", "-c", script, "sh", file], { asRoot: true });
  return code === 0 ? missingText(output, contains) : [`expected the file to exist, got ${lastLines(output, 1)[0]}`];
}

async function mismatches(trial: Trial, check: Check): Promise<string[]> {
  const { http, file, exec = [] } = check;
  if (http !== undefined) return await httpMismatches(trial, { ...check, http });
  if (file !== undefined) return await fileMismatches(trial, { ...check, file });
  await expectOutcome(await execIn(trial, exec), { code: check.exit, output: check.output });
  return [];
}

/** What a check expects, in the words of its config. */
function expectationsOf({ status, json = {}, contains, exit, output }: Check): string[] {
  return [
    ...status ? [`answers ${status}`] : [],
    ...Object.entries(json).map(([path, value]) => `has ${path} ${value}`),
    ...[contains ?? []].flat().map((text) => `contains ${text}`),
    ...exit === undefined ? [] : [`exits ${exit}`],
    ...output === undefined ? [] : [`prints ${output}`],
  ];
}

/** One entry of `cit.checks`. All of them run, whichever fail. */
export function checkGate(check: Check, index: number): Gate {
  const what = check.http ? `${check.method ?? "GET"} ${check.http}` : check.file ?? check.exec?.join(" ");
  return {
    name: `check ${index + 1}`,
    what: shortened(withoutControls([what, expectationsOf(check).join(", ")].join(" ").trim()), LONGEST_NAME),
    activity: `being checked with ${what}`,
    independent: true,
    async run(trial) {
      const found = await mismatches(trial, check).catch((error: unknown) => {
        throw error instanceof Failure ? retold(error, { message: `${what}: ${error.message}` }) : error;
      });
      if (found.length > 0) throw new CertainFailure(`${what}: ${found.join("; ")}`);
      return { message: what };
    },
  };
}
