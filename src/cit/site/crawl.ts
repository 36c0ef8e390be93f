// Asks an app for what its own pages name, one link deep. It needs no browser, and sends none of the seed's cookies.

import { allFinished } from "../../core/concurrency.ts";
import { ignoreFailure } from "../../core/errors.ts";
import { sleep } from "../../core/poll.ts";
import { followRedirects, isWithinApp, type Journey } from "../../runtime/probes/redirects.ts";
import { type Address, baseUrlOf } from "../../runtime/probes/tcp.ts";
import { readHtml } from "./html.ts";
import { isSafeLink } from "./links.ts";
import { stackTraceIn } from "./stack_trace.ts";

const MOST = { links: 30, requests: 200, bytes: 16 * 1024 * 1024, ms: 10_000 };
const AT_ONCE = 4;
const TIMEOUT_MS = 3000;
const PAUSE_MS = 300;
/** What a proxy answers while the app behind it starts, and how long that is waited for. */
const STARTING = { statuses: [502, 503, 504], ms: 5000 };

/** An address that a page names, or one that the crawl starts at. */
interface Target {
  readonly path: string;
  /** The page that names it. */
  readonly from?: string;
  readonly isAsset?: boolean;
}

/** An address that was broken each time. `trouble` follows it in a sentence. */
export interface BrokenLink extends Target {
  readonly trouble: string;
}

/** What a crawl has found. */
export interface Site {
  readonly broken: readonly BrokenLink[];
  /** What was named, but gave no answer or lay beyond the limits. */
  readonly unknown: readonly string[];
}

/** Where to crawl. */
interface Crawl extends Pick<Journey, "https" | "ownPort" | "signal"> {
  readonly address: Address;
  readonly starts: readonly string[];
  /** Until then, on the clock of `performance.now()`, the app may still be loading its routes. */
  readonly startingUntil: number;
}

interface Answer {
  readonly status: number;
  readonly trouble?: string;
  readonly named: readonly Target[];
}

class Crawler {
  readonly #began = performance.now();
  /** Everything that was named, with its last answer. */
  readonly answers = new Map<string, { target: Target; answer?: Answer }>();
  #requests = 0;
  #bytes = 0;

  constructor(private readonly crawl: Crawl) {}

  async #ask({ path, from, isAsset }: Target): Promise<Answer | undefined> {
    const { address, https, ownPort, signal } = this.crawl;
    // A browser follows the others by itself.
    const mayFollow = from && !isAsset ? isSafeLink : undefined;
    const journey = { path, https, ownPort, signal, timeoutMs: TIMEOUT_MS, mayFollow };
    const answer = await followRedirects(address, { ...journey, readBody: !isAsset && "html" }).catch(ignoreFailure);
    if (!answer) return undefined;
    const { status, body } = answer;
    this.#bytes += body.length;
    // An app need not have a front page.
    if (status >= 500 || (status === 404 && from)) return { status, trouble: `answers HTTP ${status}`, named: [] };
    if (status >= 300) return { status, named: [] };
    const { base = "", text, assets, anchors } = readHtml(body);
    const here = baseUrlOf(address, { https }) + answer.path;
    const root = URL.parse(base, here) ?? here;
    const target = (href: string, isWanted: (url: URL) => boolean): Target[] => {
      // An address with a placeholder is for a script to fill in.
      const url = /\{\{|\$\{|^#/.test(href) ? null : URL.parse(href, root);
      return url && isWithinApp(url, this.crawl) && isWanted(url)
        ? [{ path: url.pathname + url.search, from: answer.path }]
        : [];
    };
    return {
      status,
      trouble: stackTraceIn(text) && "shows a stack trace",
      named: [
        ...assets.flatMap((href) => target(href, () => true)).map((asset) => ({ ...asset, isAsset: true })),
        ...anchors.flatMap(({ href, text, isAction }) => target(href, (url) => !isAction && isSafeLink(url, text))),
      ],
    };
  }

  /** Asks a few at a time, for as long as `mayGoOn`. */
  async #askAll(targets: readonly Target[], mayGoOn: () => boolean): Promise<void> {
    const queue = targets.values();
    await allFinished(Array.from({ length: AT_ONCE }, async () => {
      for (const target of queue) {
        this.answers.set(target.path, { target, answer: mayGoOn() ? await this.#ask(target) : undefined });
      }
    }));
  }

  /** Asks for those of some targets that are new, and returns what they name. What is broken is asked again. */
  async visit(targets: readonly Target[], most = Infinity): Promise<Target[]> {
    const fresh = targets.filter((target) =>
      !this.answers.has(target.path) && this.answers.set(target.path, { target })
    ).slice(0, most);
    const answerOf = ({ path }: Target): Answer | undefined => this.answers.get(path)?.answer;
    const age = (): number => performance.now() - this.#began;
    await this.#askAll(fresh, () => this.#requests++ < MOST.requests && this.#bytes < MOST.bytes && age() < MOST.ms);
    let doubtful = fresh.filter((target) => answerOf(target)?.trouble);
    while (doubtful.length > 0) {
      await sleep(PAUSE_MS, this.crawl.signal);
      await this.#askAll(doubtful, () => age() < 2 * MOST.ms);
      doubtful = doubtful.filter((target) => {
        const { trouble, status = 0 } = answerOf(target) ?? {};
        const isStarting = STARTING.statuses.includes(status) && age() < STARTING.ms;
        return trouble && (isStarting || performance.now() < this.crawl.startingUntil);
      });
    }
    return fresh.flatMap((target) => answerOf(target)?.named ?? []);
  }
}

/** Crawls an app. Undefined if it does not speak HTTP. */
export async function crawlSite(crawl: Crawl): Promise<Site | undefined> {
  const crawler = new Crawler(crawl);
  const assetsOf = (targets: readonly Target[]): Target[] => targets.filter(({ isAsset }) => isAsset);
  const named = await crawler.visit(crawl.starts.map((path) => ({ path })));
  await crawler.visit(assetsOf(named));
  await crawler.visit(assetsOf(await crawler.visit(named, MOST.links)));
  const all = [...crawler.answers.values()];
  if (!all.some(({ answer }) => answer)) return undefined;
  return {
    broken: all.flatMap(({ target, answer }) => answer?.trouble ? [{ ...target, trouble: answer.trouble }] : []),
    unknown: all.filter(({ answer }) => !answer).map(({ target }) => target.path),
  };
}
