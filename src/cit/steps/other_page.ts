// A good status may come with another page than the one that a step asks for.

import { shortened } from "../../core/text.ts";
import { isReadingRequest } from "../../project/schema/step.ts";
import { type HttpAnswer, isHtml } from "../../runtime/probes/http.ts";
import type { LastAnswer } from "../../runtime/probes/redirects.ts";
import { CertainFailure } from "../../runtime/stall.ts";
import { type ReadAnswer, type Sent, unwantedLogin } from "./login_page.ts";

/** Where apps send a visitor whose request has failed, often to answer 200 there. */
const ERROR_PATHS = [
  /^[^?]*\/(error|errors?\/\d{3}|not[-_]?found|forbidden|unauthori[sz]ed|access[-_]?denied)(\.\w+)?\/?(\?|$)/i,
  /^\/[45]\d[\dx](\.\w+)?(\?|$)/i,
  /[?&](page|action|do)=error(&|$)/i,
];
/** A page that waits longer before it leads on is shown for itself, as one is until its session ends. */
const PROMPT_REFRESH = /^\s*[0-5](?:\.\d*)?\s*[;,]\s*(?:url\s*=\s*)?(?:"([^"]*)|'([^']*)|(.*))/is;

/** Stands for the app's own address, which only `follow` knows. */
const APP = "http://app.invalid";

async function withPage(answer: LastAnswer): Promise<ReadAnswer> {
  return isHtml(answer) ? { ...answer, page: (await import("../site/html.ts")).readHtml(answer.body) } : answer;
}

function isErrorPage({ path }: LastAnswer, { step }: Sent): boolean {
  return ERROR_PATHS.some((error) => error.test(path) && !error.test(step.http));
}

function refuseLogin(answer: ReadAnswer, sent: Sent): void {
  const login = unwantedLogin(answer, sent);
  if (!login) return;
  const redirect = answer.redirects[0] ?? (answer.elsewhere && answer);
  const isReading = isReadingRequest(sent.step);
  const cause = isReading ? "Log in with an earlier step." : "The login is missing or was refused.";
  const ifPublic = isReading ? ", and anonymous: true if a stranger may see it" : "";
  const ifPageIsRight = `If that page is right, add contains${ifPublic}.`;
  const mayTextHelp = !redirect || (isReading && !answer.elsewhere);
  const advice = [cause, mayTextHelp && ifPageIsRight, redirect && ifRedirectIsRight(redirect)];
  const message = redirect ? `it was redirected to the login page ${shortened(login, 200)}` : "it got the login page";
  throw new CertainFailure(message, { details: [advice.filter(Boolean).join(" ")] });
}

function ifRedirectIsRight({ status }: HttpAnswer): string {
  return `If the redirect is right, expect it with status: ${status}.`;
}

/** Where an answer at once sends a browser on, by its header or its page. */
function refreshOf({ headers: { refresh }, path, page }: ReadAnswer): URL | null | undefined {
  const here = APP + path;
  const base = URL.parse(page?.base ?? "", here) ?? here;
  const resolve = (text: string, against: string | URL): URL | null => {
    const written = PROMPT_REFRESH.exec(text)?.slice(1).join("").trim();
    return written ? URL.parse(written, against) : null;
  };
  return resolve(String(refresh), here) ?? page?.refreshes.map((text) => resolve(text, base)).find(Boolean);
}

/** What is wrong with the page to which a refresh has led. One that asks for a password by 401 works. */
function troubleAfterRefresh(answer: ReadAnswer, sent: Sent): string | undefined {
  const [login, path] = [unwantedLogin(answer, sent), shortened(answer.path, 200)];
  if (login) return `the login page ${shortened(login, 200)}`;
  if (isErrorPage(answer, sent)) return `the error page ${path}`;
  return answer.status >= 400 && answer.status !== 401 ? `${path}, which answers ${answer.status}` : undefined;
}

/** Throws if a step has got the login or an error page. `follow` takes a redirect on from the answer's path. */
export async function refuseOtherPage(
  last: LastAnswer,
  { follow, ...sent }: Sent & { follow(redirect: HttpAnswer): Promise<LastAnswer> },
): Promise<void> {
  const { status = 200, contains } = sent.step;
  // A status such as 401 says that the step expects to be turned away.
  if (status >= 300 || last.status >= 400) return;
  const answer = await withPage(last);
  refuseLogin(answer, sent);
  if (contains) return;

  const [redirect] = answer.redirects;
  if (redirect && isErrorPage(answer, sent)) {
    const message = `it was redirected to the error page ${shortened(answer.path, 200)}`;
    throw new CertainFailure(message, { details: [ifRedirectIsRight(redirect)] });
  }

  const url = refreshOf(answer);
  if (!url) return;
  const location = url.origin === APP ? url.href.slice(APP.length) : url.href;
  // To a browser, a refresh is a redirect to a GET. Its address alone can tell, as that of another host must.
  const refresh = { status: 303, headers: { location }, body: "" };
  const named = { ...refresh, path: url.pathname + url.search + url.hash, redirects: [refresh] };
  // After a write the app may rightly be away for a while, and such a step is not tried again.
  const trouble = troubleAfterRefresh(named, sent) ??
    (isReadingRequest(sent.step) && troubleAfterRefresh(await withPage(await follow(refresh)), sent));
  if (trouble) throw new CertainFailure(`it leads on to ${trouble}`, { details: ["If that is right, add contains."] });
}
