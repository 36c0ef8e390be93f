import { hideAppValue } from "../../core/secrets.ts";
import { excerpt, shortened } from "../../core/text.ts";
import type { TestStep } from "../../project/schema/step.ts";
import { openAddress } from "../gates/gate.ts";
import { storeCookies, withCookies } from "../../runtime/probes/cookies.ts";
import { errorBody, request } from "../../runtime/probes/http.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import type { Round } from "../round.ts";
import { spellingsOf } from "./placeholders.ts";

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

function jsonMismatches(root: unknown, expected: Readonly<Record<string, string>>): string[] {
  return Object.entries(expected).flatMap(([path, wanted]) => {
    const actual = jsonAt(root, path);
    // The config keeps what was typed, so `1.0` must equal the number 1, and `1.10` must not equal the text "1.1".
    const same = typeof actual === "number"
      ? wanted.trim() !== "" && Number(wanted) === actual
      : (typeof actual === "string" ? actual : JSON.stringify(actual)) === wanted;
    return same
      ? []
      : [`expected ${path} to be ${excerpt(wanted)}, got ${shortened(JSON.stringify(actual) ?? "nothing", 200)}`];
  });
}

/** Keeps values as secrets, and says which of them are missing. */
function capture(
  root: unknown,
  { paths, into }: { paths: Readonly<Record<string, string>>; into: Map<string, string> },
): string[] {
  return Object.entries(paths).flatMap(([name, path]) => {
    const found = jsonAt(root, path);
    into.delete(name);
    if (typeof found === "object" || found === undefined || found === "") {
      return [`expected a value at ${path} to capture`];
    }
    const value = String(found);
    into.set(name, value);
    [value, ...spellingsOf(value)].forEach(hideAppValue);
    return [];
  });
}

/** Says that text lacks what it should contain. */
export function missingText(text: string, wanted: string | undefined): string[] {
  return wanted === undefined || text.includes(wanted)
    ? []
    : [`expected it to contain ${excerpt(wanted)}, got ${excerpt(text)}`];
}

function bodyMismatches(body: string, { step, into }: { step: TestStep; into: Map<string, string> }): string[] {
  const { contains, json, capture: paths } = step;
  if (!json && !paths) return missingText(body, contains);
  let root: unknown;
  try {
    root = JSON.parse(body);
  } catch {
    return [...missingText(body, contains), `expected JSON, got ${excerpt(body)}`];
  }
  // First, so that no message quotes a value before it is known as a secret.
  const uncaptured = capture(root, { paths: paths ?? {}, into });
  return [...missingText(body, contains), ...jsonMismatches(root, json ?? {}), ...uncaptured];
}

/** Sends a step's request with the test's cookies, and throws unless the answer is as expected. */
export async function runHttp(round: Round, step: TestStep & { http: string }): Promise<void> {
  const { cookies, captured } = round.client;
  const answer = await request(openAddress(round), {
    ...step,
    path: step.http,
    headers: withCookies(cookies, step.headers),
    https: round.spec.https,
    readBody: [step.contains, step.json, step.capture].some((wanted) => wanted !== undefined),
    timeoutMs: Math.min(REQUEST_TIMEOUT_S, round.spec.wait) * 1000,
    signal: round.signal,
  });
  const { status, headers, body } = answer;
  storeCookies(cookies, headers["set-cookie"]);
  const statusOk = step.status === undefined ? status < 400 : status === step.status;
  const found = [
    ...statusOk ? [] : [`expected status ${step.status ?? "below 400"}, got ${status}`],
    ...bodyMismatches(body, { step, into: captured }),
  ];
  if (found.length > 0) throw new CertainFailure(found.join("; "), { details: errorBody(answer) });
}
