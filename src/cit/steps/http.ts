import { excerpt, shortened } from "../../core/text.ts";
import { isReadingRequest, methodOf, type TestStep } from "../../project/schema/step.ts";
import { followRedirects, type Journey, type LastAnswer, REDIRECTS } from "../../runtime/probes/redirects.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import { openAddress } from "../gates/gate.ts";
import type { Round } from "../round.ts";
import { errorBody } from "../site/error_body.ts";
import { captureValues } from "./capture.ts";
import { jsonMismatches, parseExactly } from "./json.ts";
import { unwantedLogin } from "./login_page.ts";
import { textMismatches } from "./text.ts";

const REQUEST_TIMEOUT_S = 30;
const FORM_HEADERS = { "content-type": "application/x-www-form-urlencoded" };

type HttpStep = TestStep & { http: string };

function journeyOf({ spec, client, signal }: Round, step: HttpStep): Journey {
  const { http, form, headers, body, status = 0, contains, not_contains, json, capture = {} } = step;
  const capturesBody = Object.values(capture).some(({ header }) => header === undefined);
  return {
    path: http,
    method: methodOf(step),
    headers: { ...form && FORM_HEADERS, ...headers },
    body: form ? new URLSearchParams(form).toString() : body,
    cookies: step.anonymous ? undefined : client.cookies,
    https: spec.https,
    ownPort: spec.port ?? 0,
    final: REDIRECTS.includes(status) ? REDIRECTS : [],
    isStep: true,
    readBody: capturesBody || !!(contains || not_contains || json),
    timeoutMs: Math.min(REQUEST_TIMEOUT_S, spec.wait) * 1000,
    signal,
  };
}

function statusMismatches({ status, path, redirects }: LastAnswer, expected: number | undefined): string[] {
  if (expected === undefined ? status < 400 : status === expected) return [];
  const origin = redirects.length > 0 ? ` after a redirect to ${shortened(path, 200)}` : "";
  return [`expected status ${expected ?? "below 400"}, got ${status}${origin}`];
}

/** Sends a step's request with the test's cookies, and throws unless the answer is as expected. */
export async function runHttp(round: Round, step: HttpStep): Promise<void> {
  const { client } = round;
  const { json, capture: captures = {}, anonymous } = step;
  const answer = await followRedirects(openAddress(round), journeyOf(round, step));
  client.mayBeLoggedIn ||= !anonymous && !isReadingRequest(step);
  const wantsJson = !!json || Object.values(captures).some((capture) => capture.json !== undefined);
  const root = wantsJson ? parseExactly(answer.body) : null;
  // First, so that no message quotes a value before it is known as a secret.
  const uncaptured = await captureValues({ ...answer, root }, { captures, into: client.captured });
  // A status such as 401 says that the step expects to be turned away.
  const login = (step.status ?? 200) < 300 &&
    await unwantedLogin(answer, { step, mayBeLoggedIn: !anonymous && client.mayBeLoggedIn });
  if (login) {
    const { status } = answer.redirects[0] ?? answer;
    throw new CertainFailure(`it was redirected to the login page ${shortened(login, 200)}`, {
      details: [`Log in with an earlier step. If the redirect is right, expect it with status: ${status}.`],
    });
  }
  const found = [
    ...statusMismatches(answer, step.status),
    ...textMismatches(answer.body, step),
    ...root === undefined
      ? [`expected JSON, got ${excerpt(answer.body)}`]
      : [...jsonMismatches(root, json ?? {}), ...uncaptured],
  ];
  if (found.length > 0) throw new CertainFailure(found.join("; "), { details: await errorBody(answer) });
}
