import { spawn } from "../core/child.ts";
import { LineSplitter, Tail } from "../core/lines.ts";
import { env, isRoot, which } from "../core/system.ts";

const NAMES = ["chrome", "chromium", "chromium-browser", "google-chrome", "google-chrome-stable"];

const UNWANTED_FEATURES = [
  ...["Translate", "MediaRouter", "OptimizationHints", "AutofillServerCommunication", "HttpsUpgrades"],
  // Parts of a window that nobody sees, each of which costs a renderer process.
  ...["WebUIOmniboxPopup", "WebUIOmniboxAimPopup", "InitialWebUI", "PreloadTopChromeWebUI"],
  "SpareRendererForSitePerProcess",
];

// Chromium refuses these ports, because other protocols use them. An app under test may use any port.
const UNSAFE_PORTS = [
  "1,7,9,11,13,15,17,19,20,21,22,23,25,37,42,43,53,69,77,79,87,95,101,102,103,104,109,110,111,113,115,117,119,123",
  "135,137,139,143,161,179,389,427,465,512,513,514,515,526,530,531,532,540,548,554,556,563,587,601,636,989,990,993",
  "995,1719,1720,1723,2049,3659,4045,4190,5060,5061,6000,6566,6665,6666,6667,6668,6669,6679,6697,10080",
];

const FLAGS = [
  "--headless=new",
  "--remote-debugging-pipe",
  "--no-startup-window",
  "--no-first-run",
  "--no-default-browser-check",
  "--disable-gpu",
  "--in-process-gpu",
  "--disable-extensions",
  "--disable-dev-shm-usage",
  "--disable-quic",
  "--disable-sync",
  "--disable-default-apps",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-component-extensions-with-background-pages",
  "--disable-breakpad",
  "--disable-backgrounding-occluded-windows",
  "--disable-renderer-backgrounding",
  `--disable-features=${UNWANTED_FEATURES.join(",")}`,
  // Flags alone do not stop Chromium from calling home. Its own traffic gets a proxy that is not there;
  // each page under test gets a context that goes direct.
  "--proxy-server=127.0.0.1:0",
  `--explicitly-allowed-ports=${UNSAFE_PORTS.join(",")}`,
  "--ignore-certificate-errors",
  "--password-store=basic",
  "--force-color-profile=srgb",
  "--hide-scrollbars",
  "--mute-audio",
];

/** A running browser, and the DevTools messages to and from it. */
export interface Chromium {
  send(message: string): void;
  onmessage?: (message: string) => void;
  onclose?: () => void;
  close(): void;
  /** Resolves, once it has ended, to how it did and the last of what it printed. */
  readonly ended: Promise<{ status: Deno.CommandStatus; tail: string[] }>;
}

/** The browser's path, or what is missing. */
export function findChromium(): { path: string; missing?: undefined } | { path?: undefined; missing: string } {
  const named = env("CHROME_BIN");
  const path = (named ? [named] : NAMES).map(which).find(Boolean);
  if (path) return { path };
  if (named) return { missing: `CHROME_BIN is ${named}, which is not a program` };
  return { missing: "Chromium is not installed, and CHROME_BIN is not set" };
}

/** Starts a headless browser. Over a pipe, no other user can reach it, and it ends with us however we end. */
export function startChromium(path: string, { profile }: { profile: string }): Chromium {
  const sandbox = isRoot() || Deno.build.os === "freebsd" ? ["--no-sandbox"] : [];
  // Chromium wants the pipe on descriptors 3 and 4, which only a shell can arrange for us.
  const onPipe = ["/bin/sh", "-c", 'exec "$0" "$@" 3<&0 4>&1 </dev/null >&2'];
  const child = spawn([...onPipe, path, ...FLAGS, ...sandbox, `--user-data-dir=${profile}`], {
    stdin: true,
    stopSignal: "SIGKILL",
    cwd: profile,
    // A relative TMPDIR keeps its files in the profile, and its socket's path under the length limit.
    env: { TMPDIR: ".", BREAKPAD_DUMP_LOCATION: profile },
  });
  const { stdin, stdout, stderr, status } = child.process;
  const writer = stdin.getWriter();
  const tail = new Tail(5);

  const readErrors = async (): Promise<void> => {
    const lines = new LineSplitter((line) => tail.add(line));
    for await (const text of stderr.pipeThrough(new TextDecoderStream())) lines.write(text);
  };
  const readMessages = async (): Promise<void> => {
    let pending = "";
    for await (const text of stdout.pipeThrough(new TextDecoderStream())) {
      const [first = "", ...rest] = text.split("\0");
      pending += first;
      for (const next of rest) {
        browser.onmessage?.(pending);
        pending = next;
      }
    }
  };
  const browser: Chromium = {
    // A write fails only when the browser has gone, which `onclose` reports.
    send: (message) => void writer.write(new TextEncoder().encode(`${message}\0`)).catch(() => {}),
    close: () => void child.stop(),
    ended: status.then((status) => ({ status, tail: tail.lines })).finally(() => browser.onclose?.()),
  };
  Promise.allSettled([readErrors(), readMessages()]);
  return browser;
}
