import { join } from "node:path";
import {
  type GateResult,
  pageFailed,
  type Pictures,
  QUICK_NOTE,
  type TestResult,
  theGate,
  titleOf,
  type Verdict,
} from "../cit/result.ts";
import type { Block } from "../core/blocks.ts";
import { listDir, remove, writeFile } from "../core/files.ts";
import { formatDuration } from "../core/text.ts";
import { htmlCell, htmlFailure, htmlPage, SLIDE, toHtml } from "./html.ts";
import { Markup, markup } from "./markup.ts";
import { messageLines } from "./test_console.ts";

const PICTURES = ["baseline", "actual", "difference"] as const;

const GATE_MEANINGS: Readonly<Record<string, string>> = {
  shell: "The container starts",
  services: "Its services are up",
  ready: "It says that it is ready",
  port: "The port is open",
  health: "The health path answers",
  screenshot: "The page looks right",
  running: "It keeps running",
  command: "The command succeeds",
  ownership: "Files belong to PUID and PGID",
  "re-chown": "Files follow a new PUID and PGID",
  restart: "It starts a second time",
  documented: "It runs as compose.yaml says",
  upgrade: "It starts on the published image's data",
};

const TONES = { pass: "pass", fail: "fail", skip: undefined, timeout: "warn", port: "pass" } as const;
const VERDICT_MEANINGS: Partial<Record<Verdict, string>> = {
  timeout: "not seen in time",
  port: "the port opened first",
};

/** What a run has to report. */
export interface RunReport {
  readonly name: string;
  readonly results: readonly TestResult[];
  /** More sections, such as the audit's. */
  readonly sections?: readonly (readonly Block[])[];
  /** Why the run failed, if it did. */
  readonly error?: string;
}

function verdictCell(verdict: Verdict): Markup {
  const meaning = VERDICT_MEANINGS[verdict];
  return markup`${htmlCell({ text: verdict, tone: TONES[verdict] })}${
    meaning && markup` <span class="quiet">${meaning}</span>`
  }`;
}

function gateRow(gate: GateResult, result: TestResult): Markup {
  const { name, what, verdict, ms, details = [], warnings = [] } = gate;
  const meaning = GATE_MEANINGS[name];
  const note = [...messageLines(gate, result), ...details].filter(Boolean).join("\n");
  return markup`<tr><td>${titleOf({ name, what })} ${meaning && markup`<span class="quiet">${meaning}</span>`}</td>
<td>${verdictCell(verdict)}</td><td>${verdict !== "skip" && formatDuration(ms)}</td>
<td class="lines">${note}${warnings.map((warning) => markup`<div class="warn">${warning}</div>`)}</td></tr>\n`;
}

function picture(kind: string, png: Uint8Array): Markup {
  return markup`<img alt="${kind}" src="${new Markup(`data:image/png;base64,${png.toBase64()}`)}">`;
}

/** The page over its baseline, with a slider between them and a frame around each change. It shrinks to fit the window. */
function comparison({ actual, baseline, difference, size, areas }: Pictures, { open }: { open: boolean }): Markup {
  const share = (pixels: number, of: "width" | "height"): string => `${(100 * pixels / size[of]).toFixed(3)}%`;
  const frames = areas.map(({ x, y, width, height }) =>
    markup`<div class="area" style="left:${share(x, "width")};top:${share(y, "height")};width:${
      share(width, "width")
    };height:${share(height, "height")}"></div>`
  );
  const slider = baseline && markup`<span>Baseline on the left</span>
<input type="range" value="50" aria-label="How much of the baseline to show" oninput="${SLIDE}">
<span>This run on the right${areas.length > 0 && ", with changed areas and missing controls framed"}</span>`;
  return markup`<div class="comparison">${slider}
<div class="viewport"><div class="pictures" style="max-width:${size.width}px;aspect-ratio:${size.width}/${size.height}">
${picture("actual", actual)}${
    baseline && markup`<div class="baseline">${picture("baseline", baseline)}</div>`
  }${frames}</div></div></div>
${
    difference &&
    markup`<details${open && " open"}><summary>Every pixel that differs, in red</summary><div class="viewport">${
      picture("difference", difference)
    }</div></details>`
  }\n`;
}

function listing(title: string, { lines, open }: { lines?: readonly string[]; open: boolean }): Markup | false {
  return !!lines?.length &&
    markup`<details${open && " open"}><summary>${title}</summary><pre>${lines.join("\n")}</pre></details>\n`;
}

function testSection(result: TestResult): Markup {
  const { label, passed, image, mode, lowered, ms, state, page } = result;
  const open = !passed;
  const failed = result.gates.find(({ verdict }) => verdict === "fail");
  return markup`<section>
<h2>${label} ${verdictCell(passed ? "pass" : "fail")}</h2>
<p class="quiet">${image} · ${mode} mode · ${formatDuration(ms)} · ${result.timestamp}${state && ` · it ${state}`}</p>
${lowered && markup`<p class="warn">Lowered from screenshot mode: ${lowered}</p>`}
${result.quick && markup`<p class="warn">${QUICK_NOTE}</p>`}
${
    failed &&
    markup`<p class="fail">It failed ${theGate(failed)}: ${messageLines(failed, result)[0]?.replace(/:$/, "")}</p>`
  }
<table><tr><th>Gate</th><th>Result</th><th>Time</th><th>Notes</th></tr>
${result.gates.map((gate) => gateRow(gate, result))}</table>
${[
    listing("Uncaught errors in the browser", { lines: page?.errors, open }),
    listing("Failed requests in the browser", { lines: page?.failed_requests, open }),
    // Changed text gets no frame, so only the picture of the difference shows where it is.
    result.pictures && comparison(result.pictures, { open: pageFailed(result) }),
    listing("To start it yourself", { lines: result.rerun ? [result.rerun] : [], open }),
    listing("Processes", { lines: result.processes, open: false }),
    listing("Log", { lines: result.log, open }),
  ]}</section>\n`;
}

function verdictOf({ results, error }: RunReport): { text: string; tone: "pass" | "fail" | "warn" } {
  const failed = results.filter(({ passed }) => !passed).length;
  if (failed > 0) return { text: `${failed} of ${results.length} failed`, tone: "fail" };
  if (error) return { text: "the run failed", tone: "fail" };
  return results.length > 0
    ? { text: `${results.length} of ${results.length} passed`, tone: "pass" }
    : { text: "not tested", tone: "warn" };
}

/** Writes each test's log and pictures, and one page that holds them all. Returns the page's path. */
export function writeReportFolder(dir: string, report: RunReport): string {
  const { name, results, sections = [], error } = report;
  const existing = listDir(dir);
  for (const { slug, log = [], pictures } of results) {
    writeFile(join(dir, `${slug}.log`), log.map((line) => `${line}\n`).join(""));
    for (const kind of PICTURES) {
      const [file, png] = [`${slug}-${kind}.png`, pictures?.[kind]];
      if (png) writeFile(join(dir, file), png);
      else if (existing.includes(file)) remove(join(dir, file));
    }
  }
  const verdict = verdictOf(report);
  const body = markup`<h1>${name}: ${htmlCell(verdict)}</h1>
${error && results.every(({ passed }) => passed) && htmlFailure(error)}
${results.toSorted((a, b) => Number(a.passed) - Number(b.passed)).map(testSection)}
${sections.map((blocks) => markup`<section>${toHtml(blocks)}</section>\n`)}`;
  const path = join(dir, "index.html");
  writeFile(path, htmlPage(`${name}: ${verdict.text}`, body));
  return path;
}
