import { excerpt, shortened } from "../../core/text.ts";
import { isReadingRequest, methodOf, type TestStep } from "../../project/schema/step.ts";
import { isHtml } from "../../runtime/probes/http.ts";
import { followRedirects, type Journey, type LastAnswer, REDIRECTS } from "../../runtime/probes/redirects.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import { openAddress } from "../gates/gate.ts";
import type { Round } from "../round.ts";
import { errorBody } from "../site/error_body.ts";
import type { Html } from "../site/html.ts";
import { captureValues } from "./capture.ts";
import { jsonMismatches, parseExactly } from "./json.ts";
import { unwantedLogin } from "./login_page.ts";
import { textMismatches } from "./text.ts";

const REQUEST_TIMEOUT_S = 30;
/** Where apps send a visitor whose request has failed, often to answer 200 there. */
const ERROR_PATHS = [
  /^[^?]*\/(error|errors?\/\d{3}|not[-_]?found|forbidden|unauthori[sz]ed|access[-_]?denied)(\.\w+)?\/?(\?|$)/i,
  /^\/[45]\d[\dx](\.\w+)?(\?|$)/i,
  /[?&](page|action|do)=error(&|$)/i,
];
/** A page that waits longer before it leads on is shown for itself, as one is until its session ends. */
const PROMPT_REFRESH = /^\s*[0-5](?:\.\d*)?\s*[;,]\s*(?:url\s*=\s*)?["']?([^"'\s]+)/i;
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

/** The path to which an answer at once sends a browser on, by its header or its page. */
function refreshTarget({ headers, path }: LastAnswer, page?: Html): string | undefined {
  const [, target] = PROMPT_REFRESH.exec(String(headers.refresh || page?.refresh)) ?? [];
  const url = target ? URL.parse(target, `http://app${path}`) : null;
  return url ? url.pathname + url.search + url.hash : undefined;
}

/** Throws if a page with a good status has taken the place of the one that a step asks for. */
async function refuseOtherPage(answer: LastAnswer, sent: { step: HttpStep; mayBeLoggedIn: boolean }): Promise<void> {
  const { http, status = 200, contains } = sent.step;
  // A status such as 401 says that the step expects to be turned away.
  if (status >= 300 || answer.status >= 400) return;
  const page = isHtml(answer) ? (await import("../site/html.ts")).readHtml(answer.body) : undefined;
  const onward = contains ? undefined : refreshTarget(answer, page);
  const login = unwantedLogin({ ...answer, page, onward }, sent);
  const isError = (path = ""): boolean => ERROR_PATHS.some((error) => error.test(path) && !error.test(http));
  if (onward && (login === onward || isError(onward))) {
    const message = `it leads on to the ${login === onward ? "login" : "error"} page ${shortened(onward, 200)}`;
    throw new CertainFailure(message, { details: ["If that is right, add contains."] });
  }

  const redirect = answer.redirects[0] ?? (answer.elsewhere && answer);
  const ifRedirectIsRight = `If the redirect is right, expect it with status: ${redirect?.status}.`;
  if (login) {
    const isReading = isReadingRequest(sent.step);
    const cause = isReading ? "Log in with an earlier step." : "The login is missing or was refused.";
    const ifPublic = isReading ? ", and anonymous: true if a stranger may see it" : "";
    const ifPageIsRight = `If that page is right, add contains${ifPublic}.`;
    const mayTextHelp = !redirect || (isReading && !answer.elsewhere);
    const advice = [cause, mayTextHelp && ifPageIsRight, redirect && ifRedirectIsRight].filter(Boolean).join(" ");
    const message = redirect ? `it was redirected to the login page ${shortened(login, 200)}` : "it got the login page";
    throw new CertainFailure(message, { details: [advice] });
  }
  if (redirect && !contains && isError(answer.path)) {
    const message = `it was redirected to the error page ${shortened(answer.path, 200)}`;
    throw new CertainFailure(message, { details: [ifRedirectIsRight] });
  }
}

/** Sends a step's request with the test's cookies, and throws unless the answer is as expected. */
export async function runHttp(round: Round, step: HttpStep): Promise<void> {
  const { client } = round;
  const { json, capture: captures = {}, anonymous } = step;
  const answer = await followRedirects(openAddress(round), journeyOf(round, step));
  const hasCredentials = Object.keys(step.headers ?? {}).some((name) => /^(authorization|cookie)$/i.test(name));
  // A request that brings its own credentials starts no session.
  client.mayBeLoggedIn ||= !anonymous && !hasCredentials && !isReadingRequest(step);
  const wantsJson = !!json || Object.values(captures).some((capture) => capture.json !== undefined);
  const root = wantsJson ? parseExactly(answer.body) : null;
  // First, so that no message quotes a value before it is known as a secret.
  const uncaptured = await captureValues({ ...answer, root }, { captures, into: client.captured });
  await refuseOtherPage(answer, { step, mayBeLoggedIn: hasCredentials || (!anonymous && client.mayBeLoggedIn) });
  const found = [
    ...statusMismatches(answer, step.status),
    ...textMismatches(answer.body, step),
    ...root === undefined
      ? [`expected JSON, got ${excerpt(answer.body)}`]
      : [...jsonMismatches(root, json ?? {}), ...uncaptured],
  ];
  if (found.length > 0) throw new CertainFailure(found.join("; "), { details: await errorBody(answer) });
}
