import type { CDPSession, Page } from "puppeteer-core/internal/puppeteer-core-browser.js";
import { inBackground } from "../../core/concurrency.ts";
import { Failure, ignoreFailure, messageOf } from "../../core/errors.ts";
import { abortable, poll, type Probe, sleep, until } from "../../core/poll.ts";
import { env } from "../../core/system.ts";
import { shortened } from "../../core/text.ts";
import { LONGEST_SIDE } from "../../project/baseline_png.ts";
import type { PageFacts } from "../../project/schema/page_record.ts";
import type { Cookies } from "../../runtime/probes/cookies.ts";
import { request } from "../../runtime/probes/http.ts";
import { type Address, authority } from "../../runtime/probes/tcp.ts";
import type { Spec } from "../../runtime/spec.ts";
import { errorBody } from "../site/error_body.ts";
import type { Browser } from "./browser.ts";
import type { Rectangle } from "./grey.ts";
import IN_PAGE from "./in_page.js" with { type: "text" };
import { viaLoopback } from "./loopback.ts";
import { Observer, readParts } from "./observer.ts";

const FRAME_PAUSE_MS = 100;
const BROWSER_TIMEOUT_MS = 120_000;
// A page that never comes to rest, because of a canvas or a video, is looked at as it is, this often.
const RESTLESS_MS = 3000;
// With no baseline to say when the page is right, only a longer stillness can.
const RECORDING_STILL_MS = 1000;
// One image that never arrives must not fail a page, so only the document itself has to load.
const LOAD_MS = { testing: 3000, recording: 10_000 };
const LONGEST_TEXT = 100_000;
const MOST_LOADS = 20;
const ANSWERS_MS = 2000;
// A wrong page that has come to rest should not cost the whole of a long `wait`.
const LONGEST_LOOK_MS = 30_000;
const AT_REST_MS = 5000;
// An unchanged page is judged again this often, since a failed request may have succeeded meanwhile.
const AGAIN_MS = 1000;

/** One capture of a page. */
export interface Frame {
  readonly png: Uint8Array;
  readonly masked: readonly Rectangle[];
}

/** A state in which a page came to rest. Its facts were read between two captures that both gave its frame. */
export interface Capture {
  readonly frame: Frame;
  /** Its controls and headings are read only where they are recorded or compared. */
  readonly facts: PageFacts;
  /** The HTTP status of its document. */
  readonly status: number;
  /** Set if the app or its scripts have led the browser to another address. */
  readonly redirectedTo?: string;
}

/** Which page to look at, and for how long. */
export interface Visit {
  readonly address: Address;
  readonly spec: Spec;
  readonly cookies: Cookies;
  readonly recording: boolean;
  /** Whether the page has a record, or is about to get one. */
  readonly isInspected: boolean;
  /** Does ahead of time what will be done with a frame if it is yielded. */
  study(frame: Frame): void;
  readonly signal: AbortSignal;
}

/** The size of the browser's window. */
export function viewport(): { width: number; height: number } {
  const text = env("SCREENSHOT_SIZE") ?? "1920,1080";
  const [width = 0, height = 0] = /^\s*(\d+)\s*[,x]\s*(\d+)\s*$/.exec(text)?.slice(1).map(Number) ?? [];
  if (Math.min(width, height) >= 64 && Math.max(width, height) <= LONGEST_SIDE) return { width, height };
  throw new Failure(`SCREENSHOT_SIZE is "${text}"; use WIDTH,HEIGHT, each from 64 to ${LONGEST_SIDE}`);
}

function urlOf({ address, spec }: Visit): string {
  return `${spec.https ? "https" : "http"}://${authority(address)}${spec.screenshot ?? "/"}`;
}

function redirectOf(page: Page, visit: Visit): string | undefined {
  const { href, origin } = new URL(urlOf(visit));
  return page.url() === href ? undefined : shortened(page.url().replace(`${origin}/`, "/"), 200);
}

async function giveCookies(devtools: CDPSession, { address, cookies }: Visit): Promise<void> {
  for (const { key: name, value, path, httpOnly } of cookies.all()) {
    // Any other is sent over plain HTTP too, as it is by a step.
    const secure = /^__(Secure|Host)-/i.test(name);
    const url = `${secure ? "https" : "http"}://${authority(address)}`;
    // What the browser refuses here, it would refuse from the app.
    await devtools.send("Network.setCookie", { name, value, url, path: path ?? "/", httpOnly, secure }).catch(() => {});
  }
}

async function load(page: Page, { visit, observer }: { visit: Visit; observer: Observer }): Promise<number> {
  const { address, spec, recording, signal } = visit;
  const path = spec.screenshot ?? "/";
  const url = urlOf(visit);
  const { ok, detail, status = 0 } = await poll(async (limit): Promise<Probe & { status?: number }> => {
    try {
      observer.reset();
      const status =
        (await abortable(page.goto(url, { waitUntil: "domcontentloaded", timeout: 0 }), limit))?.status() ?? 200;
      return { ok: status < (recording ? 400 : 500), detail: `HTTP ${status}`, status };
    } catch (error) {
      limit.throwIfAborted();
      return { ok: false, detail: messageOf(error) };
    }
  }, { deadline: performance.now() + spec.wait * 1000, signal });
  if (!ok && status >= 400 && status < 500) {
    throw new Failure(`the page ${path} answers ${detail}; set cit.screenshot to a page that works`);
  }
  if (!ok) {
    const answer = await request(address, { path, https: spec.https, timeoutMs: ANSWERS_MS, signal }).catch(
      ignoreFailure,
    );
    throw new Failure(`the page ${path} did not load within ${spec.wait} s: ${detail}`, {
      details: await errorBody(answer ?? {}),
    });
  }
  const loaded = 'document.readyState === "complete" || new Promise((done) => addEventListener("load", () => done()))';
  const deadline = performance.now() + LOAD_MS[recording ? "recording" : "testing"];
  await until({ deadline, signal }, (limit) => abortable(page.evaluate(loaded).catch(() => {}), limit));
  return status;
}

/** Captures the page as it is now; undefined when it navigated meanwhile. `meanwhile` runs while the browser draws. */
async function capture(
  devtools: CDPSession,
  { visit, meanwhile }: { visit: Visit; meanwhile(): void },
): Promise<Frame | undefined> {
  const expression = `${IN_PAGE.trimEnd().replace(/;$/, "")}(${JSON.stringify(visit.spec.mask ?? [])})`;
  const prepared = await devtools.send("Runtime.evaluate", { expression, awaitPromise: true, returnByValue: true })
    .then(({ result }) => result.value as { areas?: Rectangle[]; invalid?: string } | undefined, () => undefined);
  if (prepared?.invalid !== undefined) {
    throw new Failure(`cit.mask holds "${prepared.invalid}", which is no CSS selector`);
  }
  if (!prepared?.areas) return undefined;
  const drawn = devtools.send("Page.captureScreenshot", { optimizeForSpeed: !visit.recording }).catch(() => undefined);
  // A pause lets the request reach the browser before we get busy.
  await sleep(1, visit.signal);
  meanwhile();
  const { data } = await drawn ?? {};
  return data ? { png: Uint8Array.fromBase64(data), masked: prepared.areas } : undefined;
}

function isSame(a: Frame, b: Frame | undefined): boolean {
  return a.png.length === b?.png.length && a.png.every((byte, index) => byte === b.png[index]);
}

async function factsOf(
  devtools: CDPSession,
  { visit, observer }: { visit: Visit; observer: Observer },
): Promise<PageFacts> {
  const { isInspected, signal } = visit;
  if (!isInspected) return { controls: [], headings: [], ...observer.troubles };
  // A request that the page has just sent may be the one that fails.
  await poll(() => Promise.resolve({ ok: observer.isIdle, detail: "" }), {
    deadline: performance.now() + ANSWERS_MS,
    signal,
  });
  // A page that navigates meanwhile has no parts to read, so this tries until it has.
  const { parts, detail } = await poll(
    (limit) =>
      abortable(readParts(devtools), limit).then(
        (parts): Probe & { parts?: typeof parts } => ({ ok: true, detail: "", parts }),
        (error: unknown) => ({ ok: false, detail: messageOf(error), parts: undefined }),
      ),
    { deadline: performance.now() + BROWSER_TIMEOUT_MS, signal },
  );
  if (!parts) throw new Failure(`cannot read the page's controls: ${detail}`);
  return { ...parts, ...observer.troubles };
}

/** A page that is being opened in a browser. */
export interface Tab {
  readonly browser: Browser;
  readonly page: Promise<Page>;
}

/** Starts to open an empty page, which takes about as long as starting a container. */
export function openTab(browser: Browser): Tab {
  return { browser, page: inBackground(openPage(browser)) };
}

async function openPage(browser: Browser): Promise<Page> {
  const size = viewport();
  // A context of its own keeps one variant's cookies and cache from the next.
  const context = await (await browser.driver).createBrowserContext({ proxyServer: "direct://" });
  const page = await context.newPage();
  page.on("dialog", (dialog) => dialog.dismiss().catch(() => {}));
  await page.setViewport(size);
  return page;
}

/** The app's page in a browser. */
export class OpenPage implements Disposable {
  readonly #cleanup = new DisposableStack();
  #status?: number;
  #loads = 0;

  private constructor(private readonly given: { page: Page; devtools: CDPSession; observer: Observer; visit: Visit }) {}

  static async open({ browser, page: opening }: Tab, wanted: Visit): Promise<OpenPage> {
    const tabCrash = new AbortController();
    const signal = AbortSignal.any([wanted.signal, browser.crashed, tabCrash.signal]);
    const page = await until(
      { deadline: performance.now() + BROWSER_TIMEOUT_MS, signal },
      (limit) => abortable(opening, limit),
    );
    if (!page) throw new Failure(`the browser did not start within ${BROWSER_TIMEOUT_MS / 1000} s`);
    page.on("error", () => tabCrash.abort(new Failure("the browser crashed while it showed the page")));
    const devtools = await abortable(page.createCDPSession(), signal);
    const loopback = wanted.spec.secure_context && !wanted.spec.https ? viaLoopback(wanted.address) : undefined;
    const visit = { ...wanted, address: loopback ?? wanted.address, signal };
    const observer = new Observer(page, new URL(`http://${authority(visit.address)}`).hostname);
    const opened = new OpenPage({ page, devtools, observer, visit });
    opened.#cleanup.use(loopback);
    opened.#cleanup.defer(() => void page.browserContext().close().catch(() => {}));
    return opened;
  }

  async #load(): Promise<number> {
    const { page, observer, visit: { spec, recording, signal } } = this.given;
    if (observer.wasDisturbed && ++this.#loads >= MOST_LOADS) {
      throw new Failure(`the host's network changed during each of ${MOST_LOADS} tries to load the page`);
    }
    const status = await load(page, this.given);
    if (observer.wasDisturbed) return await this.#load();
    await sleep((spec.screenshot_wait ?? 0) * 1000, signal);
    if (recording) {
      await abortable(page.waitForNetworkIdle({ timeout: 10_000, concurrency: 2 }).catch(() => {}), signal);
    }
    return status;
  }

  /** The start of the text that the page shows. A page that navigates meanwhile has none. */
  async text(): Promise<string> {
    const { page, visit: { signal } } = this.given;
    const read = page.evaluate(`document.body.innerText.slice(0, ${LONGEST_TEXT})`).then(String, () => "");
    const deadline = performance.now() + BROWSER_TIMEOUT_MS;
    return await until({ deadline, signal }, (limit) => abortable(read, limit)) ?? "";
  }

  /** A capture that has begun is waited for, because an older frame is no evidence of the page as it is now. */
  async #capture(meanwhile: () => void): Promise<Frame | undefined> {
    const { devtools, visit } = this.given;
    const wait = { deadline: performance.now() + BROWSER_TIMEOUT_MS, signal: visit.signal };
    const found = await until(
      wait,
      async (signal) => ({ frame: await abortable(capture(devtools, { visit, meanwhile }), signal) }),
    );
    if (!found) throw new Failure(`the browser drew nothing within ${BROWSER_TIMEOUT_MS / 1000} s`);
    return found.frame;
  }

  /**
   * Yields the page whenever it has come to rest, for as long as the caller asks. The last captured is begun after the
   * time is up: after `wait`, or earlier once the page has stopped changing.
   */
  async *captures(): AsyncGenerator<Capture> {
    const { page, devtools, observer, visit } = this.given;
    if (this.#status === undefined) await abortable(giveCookies(devtools, visit), visit.signal);
    this.#status ??= await this.#load();
    const waitMs = visit.spec.wait * 1000;
    const stillMs = visit.recording ? Math.min(RECORDING_STILL_MS, waitMs / 2) : 0;
    const started = performance.now();
    let previous: Frame | undefined;
    let offered: Frame | undefined;
    let [changedAt, offeredAt, busyAt] = [started, started, started];
    for (;;) {
      const now = performance.now();
      const isOver = now - started > waitMs || (now - started > LONGEST_LOOK_MS && now - busyAt > AT_REST_MS);
      const isRestless = isOver || now - offeredAt > RESTLESS_MS;
      const isDue = isRestless || (now - changedAt >= stillMs && (previous !== offered || now - offeredAt > AGAIN_MS));
      const facts = previous && isDue ? await factsOf(devtools, { visit, observer }) : undefined;
      // Most pages are still from the start, so a frame is worth studying before that is known.
      const frame = await this.#capture(() => facts && previous && previous !== offered && visit.study(previous));
      const isStill = frame !== undefined && isSame(frame, previous);
      if (!isStill) [previous, changedAt] = [frame, performance.now()];
      if (!observer.isIdle || (!isStill && this.#status < 400)) busyAt = performance.now();
      if (!previous && now - started > waitMs + BROWSER_TIMEOUT_MS) throw new Failure("the page keeps navigating");
      const isOffered = facts && previous && (isStill || isRestless) && !observer.wasDisturbed;
      if (isOffered) {
        yield { frame: offered = previous!, facts, status: this.#status, redirectedTo: redirectOf(page, visit) };
        if (isOver) return;
        offeredAt = performance.now();
      }
      if (facts || offered) await sleep(FRAME_PAUSE_MS, visit.signal);
      // What a disturbed page lacks is not the app's fault. A proxy answers 404 until its routes have loaded.
      if (observer.wasDisturbed || (isOffered && this.#status >= 400)) {
        this.#status = await this.#load();
        previous = undefined;
      }
    }
  }

  [Symbol.dispose](): void {
    this.#cleanup.dispose();
  }
}
