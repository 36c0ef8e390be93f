import { excerpt, shortened } from "../../core/text.ts";
import { isReadingRequest, methodOf, type TestStep } from "../../project/schema/step.ts";
import { Cookies } from "../../runtime/probes/cookies.ts";
import { followRedirects, type Journey, type LastAnswer, REDIRECTS } from "../../runtime/probes/redirects.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import { openAddress } from "../gates/gate.ts";
import type { Round } from "../round.ts";
import { errorBody } from "../site/error_body.ts";
import { captureValues } from "./capture.ts";
import { jsonMismatches, parseExactly } from "./json.ts";
import { refuseOtherPage } from "./other_page.ts";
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
    cookies: step.anonymous ? new Cookies() : client.cookies,
    https: spec.https,
    ownPort: spec.port ?? 0,
    final: REDIRECTS.includes(status) ? REDIRECTS : [],
    isStep: true,
    readBody: capturesBody || contains || not_contains || json ? true : "start",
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
  const [address, journey] = [openAddress(round), journeyOf(round, step)];
  const answer = await followRedirects(address, journey);
  const hasCredentials = Object.keys(step.headers ?? {}).some((name) => /^(authorization|cookie)$/i.test(name));
  // A request that brings its own credentials starts no session.
  client.mayBeLoggedIn ||= !anonymous && !hasCredentials && !isReadingRequest(step);
  const wantsJson = !!json || Object.values(captures).some((capture) => capture.json !== undefined);
  const root = wantsJson ? parseExactly(answer.body) : null;
  // First, so that no message quotes a value before it is known as a secret.
  const uncaptured = await captureValues({ ...answer, root }, { captures, into: client.captured });
  await refuseOtherPage(answer, {
    step,
    mayBeLoggedIn: hasCredentials || (!anonymous && client.mayBeLoggedIn),
    follow: (redirect) => followRedirects(address, { ...journey, path: answer.path, readBody: "start" }, redirect),
  });
  const found = [
    ...statusMismatches(answer, step.status),
    ...textMismatches(answer.body, step),
    ...root === undefined
      ? [`expected JSON, got ${excerpt(answer.body)}`]
      : [...jsonMismatches(root, json ?? {}), ...uncaptured],
  ];
  if (found.length > 0) throw new CertainFailure(found.join("; "), { details: await errorBody(answer) });
}
