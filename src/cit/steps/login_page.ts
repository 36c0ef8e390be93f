// In place of a private page, an app often shows its login page, whose status is as good as the page's own.

import { sumOf } from "../../core/text.ts";
import { isReadingRequest, type TestStep } from "../../project/schema/step.ts";
import type { LastAnswer } from "../../runtime/probes/redirects.ts";
import type { Html } from "../site/html.ts";

const LOGIN_PATH = /^[^?]*[/_-](log|sign)[-_]?(in|on)(\.\w+)?\/?(\?|$)|[?&]\w+=(log|sign)[-_]?in(&|$)/i;
const START_PATH = /^\/(index\.\w+)?$/;
const LOGIN = /(?<![a-z])(log|sign)[-_ ]?(in|on)(?![a-z])/i;
const LOGOUT = /(?<![a-z])(log|sign)[-_ ]?(out|off)(?![a-z])/i;
const LOGIN_FORM =
  /(?<![a-z])((log|sign)[-_]?(in|on)(?![a-z])|(log|sign)[-_]?in[-_]?form|remember([-_]?me)?\b)|current-password/i;
const NEW_ACCOUNT = /new-password|regist|sign[-_ ]?up|set[-_ ]?up|install|create/i;
/** A page with no more words than this has nothing to show but its form. */
const FEW_WORDS = 60;

/** An answer, with its page if it is one. */
export type ReadAnswer = LastAnswer & { readonly page?: Html };

/** A step, and what is known of its request. */
export interface Sent {
  readonly step: TestStep & { http: string };
  readonly mayBeLoggedIn: boolean;
}

interface Visit extends Sent {
  /** Whether redirects have led to another page than the one that was asked for. */
  readonly isLedAway: boolean;
}

/** Whether a step may well be meant to end on the login page. */
function mayWantLogin({ step, mayBeLoggedIn, isLedAway }: Visit): boolean {
  const { http, contains, not_contains, capture, anonymous } = step;
  if (LOGOUT.test(http)) return true;
  // A wrong password gets the form again, with a complaint.
  if (!isReadingRequest(step)) return !isLedAway && !!contains;
  if (LOGIN_PATH.test(http) || (capture && !isLedAway)) return true;
  // A login page lacks nearly every text, so `not_contains` alone proves something only about a stranger.
  return !mayBeLoggedIn && (START_PATH.test(http) || !!(contains || capture || (anonymous && not_contains)));
}

function isLoginPage(page: Html, { step: { http, contains }, isLedAway }: Visit): boolean {
  const { passwordFields, textFields, text, anchors, headings, subheadings, actions, formNames } = page;
  if (sumOf(passwordFields) === 0) return false;
  const [isAlone, isBare] = [sumOf(passwordFields) === 1, text.trim().split(/\s+/).length <= FEW_WORDS];
  const isTitled = LOGIN.test(headings);
  // Settings may ask for a password too, but offer a way to log out. A login page may speak of that, or hide it.
  const hasLogout = [text, actions, ...anchors.map(({ href }) => href)].some((part) => LOGOUT.test(part));
  if (hasLogout) return isTitled && isBare && !contains;
  if (isAlone && (isTitled || (isBare && LOGIN.test(actions)))) return true;
  // The other signs also fit a login form in a margin, or a form to register, so a text to look for outweighs them.
  if (contains) return false;
  if (isTitled) return true;
  // A form with several passwords sets one.
  if (!passwordFields.includes(1)) return false;
  if (LOGIN.test(subheadings) || ((isBare || isLedAway) && LOGIN.test(actions))) return true;
  const asksForName = textFields === 1 && !NEW_ACCOUNT.test([http.split("?")[0], headings, formNames].join(" "));
  return isAlone && (isLedAway || (isBare && (asksForName || LOGIN_FORM.test(formNames))));
}

/** The login page on which a step has ended against its intent, if it has. */
export function unwantedLogin(answer: ReadAnswer, sent: Sent): string | undefined {
  const { path, redirects, elsewhere, page } = answer;
  const { http } = sent.step;
  const isSamePage = [http, `${http}/`].includes(path) || `${path}/` === http;
  const isRedirected = redirects.length > 0;
  const visit = { ...sent, isLedAway: !!elsewhere || (isRedirected && !isSamePage) };
  if (mayWantLogin(visit)) return undefined;
  if (elsewhere) return LOGIN_PATH.test(elsewhere.pathname) ? elsewhere.origin + elsewhere.pathname : undefined;
  // Only the redirect itself has a fragment such as #/login.
  const targets = isRedirected ? [path, redirects.at(-1)?.headers.location ?? ""] : [];
  if (page && isLoginPage(page, visit)) return path;
  return targets.find((target) => LOGIN_PATH.test(target));
}
