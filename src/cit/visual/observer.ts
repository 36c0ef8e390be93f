import { AsyncLocalStorage } from "node:async_hooks";
import type { CDPSession, HTTPRequest, Page } from "puppeteer-core/internal/puppeteer-core-browser.js";
import { maskSecrets } from "../../core/secrets.ts";
import type { PageFacts, PagePart, PageTroubles } from "../../project/schema/page_record.ts";

const CONTROL = /^(button|link|(text|search|check|combo|list)box|radio|switch|slider|spinbutton|tab|menuitem)$/;
const FAVICON = /(^|\/)(favicon|apple-touch-icon)[^/]*$/i;
// These stay open by design.
const ENDLESS = ["eventsource", "websocket", "media"];
const MOST_ENTRIES = 200;
const LONGEST_TEXT = 200;

/** It is masked first, because half a secret would not be recognised. */
function cut(text: string): string {
  return maskSecrets(text).slice(0, LONGEST_TEXT);
}

/** Notes what goes wrong while a page loads and runs. */
export class Observer {
  readonly #failed = new Map<string, string>();
  readonly #errors = new Set<string>();
  readonly #pending = new Set<HTTPRequest>();
  /** The browser's events arrive outside the test, where its app's values are not known. */
  readonly #cut = AsyncLocalStorage.bind(cut);
  /** Chromium drops its waiting requests when the host's network changes, as it does when any container starts. */
  wasDisturbed = false;

  /** `host` is the app's; requests to other hosts are not its fault. */
  constructor(page: Page, private readonly host: string) {
    page.on("request", (request) => {
      if (this.#isOurs(request) && !ENDLESS.includes(request.resourceType())) this.#pending.add(request);
    });
    page.on("requestfinished", (request) => this.#ended(request));
    page.on("requestfailed", (request) => this.#ended(request));
    page.on("pageerror", (error) => this.#threw(error));
  }

  #isOurs(request: HTTPRequest): boolean {
    const url = URL.parse(request.url());
    const isIcon = FAVICON.test(url?.pathname ?? "") ||
      (request.resourceType() === "other" && /\.(ico|png|svg)$/.test(url?.pathname ?? ""));
    return url?.hostname === this.host && !isIcon;
  }

  #ended(request: HTTPRequest): void {
    this.#pending.delete(request);
    if (!this.#isOurs(request)) return;
    const [response, type] = [request.response(), request.resourceType()];
    const status = response?.status() ?? 0;
    const error = request.failure()?.errorText;
    this.wasDisturbed ||= error === "net::ERR_NETWORK_CHANGED";
    const what = `${type} ${this.#cut(new URL(request.url()).pathname)}`;
    // Single-page apps answer every unknown path with their front page.
    const isFallback = ["script", "stylesheet", "image"].includes(type) && status === 200 &&
      /^text\/html/.test(response?.headers()["content-type"] ?? "") && (type !== "script" || /\.m?js$/.test(what));
    const unusable = isFallback ? "an HTML page" : error;
    const cause = status >= 400 ? `HTTP ${status}` : unusable;
    if (!cause) this.#failed.delete(what);
    // The page itself cancels a request when it navigates or no longer needs it.
    else if (cause !== "net::ERR_ABORTED" && this.#failed.size < MOST_ENTRIES) this.#failed.set(what, cause);
  }

  #threw(error: unknown): void {
    const text = error instanceof Error ? `${error.name}: ${error.message.replace(/^\w*Error: /, "")}` : String(error);
    const file = error instanceof Error
      ? /https?:\/\/[^/]+(\/[^\s?)]{0,500}?)(?:\?\S{0,500}?)?:\d+:\d+/.exec(error.stack ?? "")?.[1]
      : undefined;
    const line = this.#cut(text.split("\n", 1)[0]!.replace(/https?:\/\/[^/\s]+/g, ""));
    if (this.#errors.size < MOST_ENTRIES) this.#errors.add(file ? `${line} (in ${file})` : line);
  }

  /** Whether every request to the app has had its answer. */
  get isIdle(): boolean {
    return this.#pending.size === 0;
  }

  /** Forgets what happened, before the page is loaded again. */
  reset(): void {
    [this.#failed, this.#errors, this.#pending].forEach((notes) => notes.clear());
    this.wasDisturbed = false;
  }

  get troubles(): PageTroubles {
    return {
      failed_requests: [...this.#failed].map(([what, cause]) => `${what}: ${cause}`).sort(),
      errors: [...this.#errors].sort(),
    };
  }
}

/** The controls and headings that the page draws, as assistive technology names them. */
export async function readParts(devtools: CDPSession): Promise<Pick<PageFacts, "controls" | "headings">> {
  const [{ nodes }, { documents: [page], strings }] = await Promise.all([
    devtools.send("Accessibility.getFullAXTree"),
    devtools.send("DOMSnapshot.captureSnapshot", { computedStyles: ["opacity"] }),
  ]);
  const drawn = new Map(page?.layout.nodeIndex.map((node, index) => [page.nodes.backendNodeId?.[node], index]));
  const parts = nodes.flatMap(({ ignored, role, name, backendDOMNodeId }): PagePart[] => {
    const index = drawn.get(backendDOMNodeId);
    if (ignored || !page || index === undefined || strings[page.layout.styles[index]?.[0] ?? -1] === "0") return [];
    const [x = 0, y = 0, width = 0, height = 0] = page.layout.bounds[index]!.map(Math.round);
    const isShown = width > 1 && height > 1 && x + width > 0 && y + height > 0;
    if (!isShown) return [];
    return [{ role: String(role?.value), name: cut(String(name?.value ?? "").trim()), x, y, width, height }];
  }).sort((a, b) => a.y - b.y || a.x - b.x);
  return {
    controls: parts.filter(({ role }) => CONTROL.test(role)),
    headings: parts.filter(({ role }) => role === "heading"),
  };
}
