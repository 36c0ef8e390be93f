// A private page often redirects a stranger to the login page, whose status is as good as its own.

import { isReadingRequest, type TestStep } from "../../project/schema/step.ts";
import { isHtml } from "../../runtime/probes/http.ts";
import type { LastAnswer } from "../../runtime/probes/redirects.ts";

const LOGIN_PATH = /^[^?]*\/(log|sign)[-_]?(in|on)(\.\w+)?\/?(\?|$)/i;
const LOGOUT = /(?<![a-z])(log|sign)[-_ ]?(out|off)(?![a-z])/i;

/** Whether a step may well be meant to end on the login page. */
function mayWantLogin(step: TestStep & { http: string }, mayBeLoggedIn: boolean): boolean {
  const { http, contains, not_contains, capture, anonymous } = step;
  if (LOGOUT.test(http)) return true;
  if (!isReadingRequest(step)) return false;
  // A login page lacks nearly every text, so `not_contains` alone proves something only about a stranger.
  const looksAtPage = !!(contains || capture || (anonymous && not_contains));
  return LOGIN_PATH.test(http) || (!mayBeLoggedIn && (http === "/" || looksAtPage));
}

/** A page that asks for a password and offers no way to log out. Settings may have the one, but have the other too. */
async function hasLoginForm(body: string): Promise<boolean> {
  const { passwordFields, text, anchors } = (await import("../site/html.ts")).readHtml(body);
  return passwordFields === 1 && !LOGOUT.test(text) && !anchors.some(({ href }) => LOGOUT.test(href));
}

/** The login page to which a step was redirected against its intent, if it was. */
export async function unwantedLogin(
  answer: LastAnswer,
  { step, mayBeLoggedIn }: { step: TestStep & { http: string }; mayBeLoggedIn: boolean },
): Promise<string | undefined> {
  const { path, redirects, elsewhere, body } = answer;
  if (mayWantLogin(step, mayBeLoggedIn)) return undefined;
  if (elsewhere) return LOGIN_PATH.test(elsewhere.pathname) ? elsewhere.origin + elsewhere.pathname : undefined;
  if (redirects.length === 0) return undefined;
  const isSamePage = [step.http, `${step.http}/`].includes(path) || `${path}/` === step.http;
  return LOGIN_PATH.test(path) || (!isSamePage && isHtml(answer) && await hasLoginForm(body)) ? path : undefined;
}
