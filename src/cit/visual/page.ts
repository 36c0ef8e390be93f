import type { CDPSession, Page } from "puppeteer-core/internal/puppeteer-core-browser.js";
import { Failure, ignoreFailure, messageOf } from "../../core/errors.ts";
import { abortable, poll, type Probe, sleep, until, type Wait } from "../../core/poll.ts";
import { shortened } from "../../core/text.ts";
import type { PageFacts } from "../../project/schema/page_record.ts";
import type { Cookies } from "../../runtime/probes/cookies.ts";
import { request } from "../../runtime/probes/http.ts";
import { type Address, baseUrlOf } from "../../runtime/probes/tcp.ts";
import type { Spec } from "../../runtime/spec.ts";
import { errorBody } from "../site/error_body.ts";
import type { Rectangle } from "./grey.ts";
import IN_PAGE from "./in_page.js" with { type: "text" };
import { viaLoopback } from "./loopback.ts";
import { Observer, readParts } from "./observer.ts";

/** How long a busy browser may take for anything. */
export const BROWSER_TIMEOUT_MS = 120_000;
// One image that never arrives must not fail a page, so only the document itself has to load.
const LOAD_MS = { testing: 3000, recording: 10_000 };
const LOADED = 'document.readyState === "complete" || new Promise((done) => addEventListener("load", () => done()))';
const LONGEST_TEXT = 100_000;
const MOST_LOADS = 20;
const ANSWERS_MS = 2000;

/** One capture of a page. */
export interface Frame {
  readonly png: Uint8Array;
  readonly masked: readonly Rectangle[];
}

/** Which page to look at, and for how long. */
export interface Visit {
  readonly address: Address;
  readonly spec: Spec;
  readonly cookies: Cookies;
  readonly recording: boolean;
  /** Whether the page has a record, or is about to get one. */
  readonly isInspected: boolean;
  readonly signal: AbortSignal;
}

function waitOf(signal: AbortSignal, ms = BROWSER_TIMEOUT_MS): Wait {
  return { deadline: performance.now() + ms, signal };
}

/** The app's page in a browser. */
export class OpenPage implements Disposable {
  readonly observer: Observer;
  readonly visit: Visit;
  /** The HTTP status of its document, once that has been loaded. */
  status = 0;
  readonly #url: string;
  readonly #cleanup = new DisposableStack();
  #disturbedLoads = 0;

  private constructor(private readonly page: Page, private readonly devtools: CDPSession, wanted: Visit) {
    const { secure_context, https, screenshot = "/" } = wanted.spec;
    const address = secure_context && !https ? this.#cleanup.use(viaLoopback(wanted.address)) : wanted.address;
    this.#cleanup.defer(() => void page.browserContext().close().catch(() => {}));
    this.visit = { ...wanted, address };
    this.#url = baseUrlOf(address, { https }) + screenshot;
    this.observer = new Observer(page, new URL(this.#url).hostname);
  }

  /** Takes over an empty page. It is not loaded yet. */
  static async open(opening: Promise<Page>, visit: Visit): Promise<OpenPage> {
    const crash = new AbortController();
    const signal = AbortSignal.any([visit.signal, crash.signal]);
    const page = await until(waitOf(signal), (limit) => abortable(opening, limit));
    if (!page) throw new Failure(`the browser did not start within ${BROWSER_TIMEOUT_MS / 1000} s`);
    page.on("error", () => crash.abort(new Failure("the browser crashed while it showed the page")));
    return new OpenPage(page, await abortable(page.createCDPSession(), signal), { ...visit, signal });
  }

  /** Set if the app or its scripts have led the browser to another address. */
  get redirectedTo(): string | undefined {
    const { href, origin } = new URL(this.#url);
    return this.page.url() === href ? undefined : shortened(this.page.url().replace(`${origin}/`, "/"), 200);
  }

  async #giveCookies(): Promise<void> {
    for (const { key: name, value, path, httpOnly } of this.visit.cookies.all()) {
      // Any other is sent over plain HTTP too, as it is by a step.
      const secure = /^__(Secure|Host)-/i.test(name);
      const url = baseUrlOf(this.visit.address, { https: secure });
      const cookie = { name, value, url, path: path ?? "/", httpOnly, secure };
      // What the browser refuses here, it would refuse from the app.
      await this.devtools.send("Network.setCookie", cookie).catch(() => {});
    }
  }

  /** Asks for the document until it comes, and returns its status. */
  async #navigate(): Promise<number> {
    const { address, spec: { screenshot: path = "/", https, wait }, recording, signal } = this.visit;
    const { ok, detail, status = 0 } = await poll(async (limit): Promise<Probe & { status?: number }> => {
      try {
        this.observer.reset();
        const loading = this.page.goto(this.#url, { waitUntil: "domcontentloaded", timeout: 0 });
        const status = (await abortable(loading, limit))?.status() ?? 200;
        return { ok: status < (recording ? 400 : 500), detail: `HTTP ${status}`, status };
      } catch (error) {
        limit.throwIfAborted();
        return { ok: false, detail: messageOf(error) };
      }
    }, waitOf(signal, wait * 1000));
    if (ok) return status;
    if (status >= 400 && status < 500) {
      throw new Failure(`the page ${path} answers ${detail}; set cit.screenshot to a page that works`);
    }
    const answer = await request(address, { path, https, timeoutMs: ANSWERS_MS, signal }).catch(ignoreFailure);
    const details = await errorBody(answer ?? {});
    throw new Failure(`the page ${path} did not load within ${wait} s: ${detail}`, { details });
  }

  /** Loads the page, and does so again if the host's network has changed meanwhile. */
  async load(): Promise<void> {
    const { page, observer, visit: { spec, recording, signal } } = this;
    if (!this.status) await abortable(this.#giveCookies(), signal);
    do {
      if (observer.wasDisturbed && ++this.#disturbedLoads >= MOST_LOADS) {
        throw new Failure(`the host's network changed during each of ${MOST_LOADS} tries to load the page`);
      }
      this.status = await this.#navigate();
      const wait = waitOf(signal, recording ? LOAD_MS.recording : LOAD_MS.testing);
      await until(wait, (limit) => abortable(page.evaluate(LOADED).catch(() => {}), limit));
    } while (observer.wasDisturbed);
    await sleep((spec.screenshot_wait ?? 0) * 1000, signal);
    if (recording) {
      await abortable(page.waitForNetworkIdle({ timeout: 10_000, concurrency: 2 }).catch(() => {}), signal);
    }
  }

  /** The start of the text that the page shows. A page that navigates meanwhile has none. */
  async text(): Promise<string> {
    const read = this.page.evaluate(`document.body.innerText.slice(0, ${LONGEST_TEXT})`).then(String, () => "");
    return await until(waitOf(this.visit.signal), (limit) => abortable(read, limit)) ?? "";
  }

  /** Its controls and headings are read only where they are recorded or compared. */
  async facts(): Promise<PageFacts> {
    const { observer, visit: { isInspected, signal } } = this;
    if (!isInspected) return { controls: [], headings: [], ...observer.troubles };
    // A request that the page has just sent may be the one that fails.
    await poll(() => Promise.resolve({ ok: observer.isIdle, detail: "" }), waitOf(signal, ANSWERS_MS));
    // A page that navigates meanwhile has no parts to read, so this tries until it has.
    const { parts, detail } = await poll((limit) =>
      abortable(readParts(this.devtools), limit).then(
        (parts): Probe & { parts?: typeof parts } => ({ ok: true, detail: "", parts }),
        (error: unknown) => ({ ok: false, detail: messageOf(error), parts: undefined }),
      ), waitOf(signal));
    if (!parts) throw new Failure(`cannot read the page's controls: ${detail}`);
    return { ...parts, ...observer.troubles };
  }

  async #draw(meanwhile: () => void): Promise<Frame | null> {
    const { devtools, visit: { spec, recording, signal } } = this;
    const expression = `${IN_PAGE.trimEnd().replace(/;$/, "")}(${JSON.stringify(spec.mask ?? [])})`;
    const prepared = await devtools.send("Runtime.evaluate", { expression, awaitPromise: true, returnByValue: true })
      .then(({ result }) => result.value as { areas?: Rectangle[]; invalid?: string } | undefined, () => undefined);
    if (prepared?.invalid !== undefined) {
      throw new Failure(`cit.mask holds "${prepared.invalid}", which is no CSS selector`);
    }
    if (!prepared?.areas) return null;
    const drawn = devtools.send("Page.captureScreenshot", { optimizeForSpeed: !recording }).catch(() => undefined);
    // A pause lets the request reach the browser before we get busy.
    await sleep(1, signal);
    meanwhile();
    const { data } = await drawn ?? {};
    return data ? { png: Uint8Array.fromBase64(data), masked: prepared.areas } : null;
  }

  /**
   * Captures the page as it is now; undefined when it navigated meanwhile. `meanwhile` runs while the browser draws.
   * A capture that has begun is waited for, because an older frame is no evidence of the page as it is now.
   */
  async capture(meanwhile: () => void): Promise<Frame | undefined> {
    const frame = await until(waitOf(this.visit.signal), (limit) => abortable(this.#draw(meanwhile), limit));
    if (frame === undefined) throw new Failure(`the browser drew nothing within ${BROWSER_TIMEOUT_MS / 1000} s`);
    return frame ?? undefined;
  }

  [Symbol.dispose](): void {
    this.#cleanup.dispose();
  }
}
