// The links of a page that lead to other pages of the app.

import { ignoreFailure } from "../../core/errors.ts";
import { unique } from "../../core/text.ts";
import type { PageLink } from "../../project/schema/page_record.ts";
import { openAddress } from "../gates/gate.ts";
import { request } from "../../runtime/probes/http.ts";
import type { Round } from "../round.ts";

const MOST_LINKS = 20;
const TIMEOUT_MS = 5000;
/** Badly made apps act on a plain GET. */
const ACTS =
  /(log|sign)[\W_]*(out|off)|(?<![a-z])(exit|quit|del|rm|add|set|run|on|off|kill|drop|stop|start|sync|scan|clear|flush)(?![a-z])|delete|remove|destroy|erase|wipe|purge|reset|re-?start|reboot|reload|refresh|rescan|shut-?down|power|pause|resume|cancel|revoke|enable|disable|toggle|switch|activate|install|update|upgrade|subscribe|create|mark|vote|lock|trash|archive|approve|confirm|download|export|backup|restore/i;
/** The parameters that only choose a view. */
const VIEW = /^(p|page|view|tab|section)$/;

/** A link as the page has it. */
export interface Anchor {
  readonly href: string;
  readonly text: string;
  /** Whether a script or a download stands behind it. */
  readonly isAction: boolean;
}

/** An expression that gives a page's anchors. */
export const ANCHORS = `[...document.querySelectorAll("a[href]")].map((a) => ({
  href: String(a.href), text: [a.textContent, a.title, a.ariaLabel].join(" "),
  isAction: a.matches("[download], [onclick], [data-method], [data-turbo-method], [data-confirm], [role=button]"),
}))`;

/** The paths within the app that are safe to ask for. */
export function safeLinks(anchors: readonly Anchor[], page: string): string[] {
  const here = new URL(page);
  const paths = anchors.flatMap(({ href, text, isAction }) => {
    const url = URL.parse(href);
    if (isAction || url?.origin !== here.origin || url.searchParams.keys().some((name) => !VIEW.test(name))) return [];
    const path = url.pathname + url.search;
    return ACTS.test(`${path} ${text}`) || path === here.pathname + here.search ? [] : [path];
  });
  return unique(paths).sort().slice(0, MOST_LINKS);
}

/** How some links answer. No cookie is sent and no redirect is followed. One that gives no answer is left out. */
export async function askLinks(round: Round, paths: readonly string[]): Promise<PageLink[]> {
  const links: PageLink[] = [];
  for (const path of paths) {
    const wanted = { path, https: round.spec.https, timeoutMs: TIMEOUT_MS, signal: round.signal };
    const answer = await request(openAddress(round), wanted).catch(ignoreFailure);
    if (answer) links.push({ path, status: answer.status });
  }
  return links;
}

/** The recorded links that worked, and now give a server error twice in a row. */
export async function brokenLinks(round: Round, recorded: readonly PageLink[] = []): Promise<PageLink[]> {
  const failing = async (links: readonly PageLink[]): Promise<PageLink[]> =>
    (await askLinks(round, links.map(({ path }) => path))).filter(({ status }) => status >= 500);
  return await failing(await failing(recorded.filter(({ status }) => status < 500)));
}
