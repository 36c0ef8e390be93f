import type { Browser as Driver, Page } from "puppeteer-core/internal/puppeteer-core-browser.js";
import { inBackground } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { env } from "../../core/system.ts";
import type { Workspace } from "../../core/workspace.ts";
import { LONGEST_SIDE } from "../../project/baseline_png.ts";
import { type Chromium, startChromium } from "../../tools/chromium.ts";
import type { Size } from "./grey.ts";

/** The size of the browser's window. */
function viewport(): Size {
  const text = env("SCREENSHOT_SIZE") ?? "1920,1080";
  const [width = 0, height = 0] = /^\s*(\d+)\s*[,x]\s*(\d+)\s*$/.exec(text)?.slice(1).map(Number) ?? [];
  if (Math.min(width, height) >= 64 && Math.max(width, height) <= LONGEST_SIDE) return { width, height };
  throw new Failure(`SCREENSHOT_SIZE is "${text}"; use WIDTH,HEIGHT, each from 64 to ${LONGEST_SIDE}`);
}

/** The one browser of a run. It starts at once, so that it is up by the time the first app is. */
export class Browser implements AsyncDisposable {
  readonly #driver: Promise<Driver>;
  readonly #crash = new AbortController();
  readonly #chromium: Chromium;

  constructor(path: string, workspace: Workspace) {
    const transport = this.#chromium = startChromium(path, { profile: workspace.folder("browser") });
    transport.ended.then(({ status, tail }) => {
      const how = status.signal ? `was killed by ${status.signal}` : `exited with code ${status.code}`;
      this.#crash.abort(new Failure(`the browser crashed: ${path} ${how}`, { details: tail }));
    });
    this.#driver = inBackground(
      import("./driver.ts").then(({ connect }) => connect({ transport, defaultViewport: null })),
    );
  }

  /** Aborts, with a Failure that says how, when the browser ends. */
  get crashed(): AbortSignal {
    return this.#crash.signal;
  }

  /** Opens an empty page, which takes about as long as starting a container. */
  async newPage(): Promise<Page> {
    const size = viewport();
    // A context of its own keeps one variant's cookies and cache from the next.
    const context = await (await this.#driver).createBrowserContext({ proxyServer: "direct://" });
    const page = await context.newPage();
    page.on("dialog", (dialog) => dialog.dismiss().catch(() => {}));
    await page.setViewport(size);
    return page;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#chromium.close();
    await this.#chromium.ended;
  }
}
