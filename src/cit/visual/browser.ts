import type { Browser as Driver } from "puppeteer-core/internal/puppeteer-core-browser.js";
import { inBackground } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import type { Workspace } from "../../core/workspace.ts";
import { type Chromium, startChromium } from "../../tools/chromium.ts";

/** The one browser of a run. It starts at once, so that it is up by the time the first app is. */
export class Browser implements AsyncDisposable {
  readonly driver: Promise<Driver>;
  readonly #crash = new AbortController();
  readonly #chromium: Chromium;

  constructor(path: string, workspace: Workspace) {
    const transport = this.#chromium = startChromium(path, { profile: workspace.folder("browser") });
    transport.ended.then(({ status, tail }) => {
      const how = status.signal ? `was killed by ${status.signal}` : `exited with code ${status.code}`;
      this.#crash.abort(new Failure(`the browser crashed: ${path} ${how}`, { details: tail }));
    });
    this.driver = inBackground(
      import("./driver.ts").then(({ connect }) => connect({ transport, defaultViewport: null })),
    );
  }

  /** Aborts, with a Failure that says how, when the browser ends. */
  get crashed(): AbortSignal {
    return this.#crash.signal;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#chromium.close();
    await this.#chromium.ended;
  }
}
