import { join } from "node:path";
import type { JudgedFinding } from "../cit/findings.ts";
import { type GateResult, type Pictures, type TestResult, theGate, titleOf, type Verdict } from "../cit/result.ts";
import type { Block } from "../core/blocks.ts";
import { listDir, remove, writeFile } from "../core/files.ts";
import { counted, formatDuration } from "../core/text.ts";
import { folded, htmlCell, htmlFailure, htmlPage, SLIDE, toHtml } from "./html.ts";
import { Markup, markup } from "./markup.ts";
import {
  caveatsOf,
  failedFirst,
  failedGates,
  HOW_TO_IGNORE,
  messageLines,
  warningsIn,
  withoutEcho,
} from "./test_text.ts";

const PICTURES = ["baseline", "actual", "difference"] as const;

const GATE_MEANINGS: Readonly<Record<string, string>> = {
  shell: "The container starts",
  services: "Its services are up",
  ready: "It says that it is ready",
  port: "The port is open",
  health: "The health path answers",
  screenshot: "The page looks right",
  running: "It keeps running",
  links: "Its pages' links and pictures load",
  command: "The command succeeds",
  ownership: "Files belong to PUID and PGID",
  "re-chown": "Files follow a new PUID and PGID",
  restart: "It starts a second time",
  documented: "It runs as compose.yaml says",
  upgrade: "It starts on the published image's data",
};

const TONES = { pass: "pass", fail: "fail", skip: undefined, timeout: "warn", port: "pass" } as const;

/** What a run has to report. */
export interface RunReport {
  readonly name: string;
  readonly results: readonly TestResult[];
  /** More sections, such as the audit's. */
  readonly sections?: readonly (readonly Block[])[];
  /** Why the run failed, if it did. */
  readonly error?: string;
}

function badge(verdict: Verdict): Markup {
  return markup`<span class="badge ${TONES[verdict]}">${verdict}</span>`;
}

/** A failed gate has had its say above. */
function gateRow(gate: GateResult): Markup {
  const { name, verdict, ms, message } = gate;
  const title = markup`${titleOf(gate)} <span class="quiet">${GATE_MEANINGS[name]}</span>`;
  return markup`<tr><td>${badge(verdict)}</td><td>${title}</td><td>${verdict !== "fail" && message}</td>
<td class="quiet">${verdict !== "skip" && ms > 0 && formatDuration(ms)}</td></tr>\n`;
}

function picture(kind: string, png: Uint8Array): Markup {
  return markup`<img alt="${kind}" src="${new Markup(`data:image/png;base64,${png.toBase64()}`)}">`;
}

/** The page over its baseline, with a slider between them and a frame around each change. It shrinks to fit the window. */
function comparison({ actual, baseline, difference, size, areas }: Pictures): Markup {
  const share = (pixels: number, of: "width" | "height"): string => `${(100 * pixels / size[of]).toFixed(3)}%`;
  const frames = areas.map(({ x, y, width, height }) =>
    markup`<div class="area" style="left:${share(x, "width")};top:${share(y, "height")};width:${
      share(width, "width")
    };height:${share(height, "height")}"></div>`
  );
  const slider = markup`<div class="sides"><span>Baseline</span><span>This run</span></div>
<input type="range" value="50" aria-label="How much of the baseline to show" oninput="${SLIDE}">`;
  const under = baseline && markup`<div class="baseline">${picture("baseline", baseline)}</div>`;
  return markup`<div class="comparison" style="max-width:${size.width}px">${baseline && slider}
<div class="pictures">${picture("actual", actual)}${under}${frames}</div>
${difference && folded("Every pixel that differs, in red", picture("difference", difference), { open: true })}</div>\n`;
}

function listing(title: string, lines: readonly string[] = [], { open = false } = {}): Markup | false {
  return lines.length > 0 && folded(title, markup`<pre class="listing">${lines.join("\n")}</pre>`, { open });
}

/** A failure's details, with the lines to paste in a box of their own. */
function detailsOf({ details = [], toIgnore }: GateResult): Markup {
  if (!toIgnore) return markup`${details.length > 0 && markup`<pre>${details.join("\n")}</pre>`}`;
  return markup`<p class="lines">${[...details, HOW_TO_IGNORE].join("\n")}</p>
<pre class="paste">${toIgnore.join("\n")}</pre>`;
}

function failure(gate: GateResult, result: TestResult, pictures?: Pictures): Markup {
  const [headline, ...problems] = messageLines(withoutEcho(gate), result);
  return markup`<div class="failure"><h3>It failed ${theGate(gate)}</h3><p class="lines">${headline}</p>
${problems.length > 0 && markup`<ul>${problems.map((line) => markup`<li>${line}</li>`)}</ul>`}</div>
${detailsOf(gate)}${pictures && comparison(pictures)}\n`;
}

function warning({ id, ownMessage, rule }: JudgedFinding): Markup {
  return markup`<div class="warning">${ownMessage}
<div class="quiet">${rule.remedy} <code>${id}</code></div></div>\n`;
}

function testSection(result: TestResult): Markup {
  const { label, passed, image, mode, ms, state, page, pictures, rerun } = result;
  const failed = failedGates(result);
  const { fresh, old } = warningsIn(result);
  // A page can also go wrong in a later round, whose gate has another name.
  const ofPage = failed.find(({ name }) => name === "screenshot") ?? (result.pageProblems?.length && failed[0]);
  const hasChanged = fresh.some(({ gate }) => gate === "screenshot");
  const facts = [image, `${mode} mode`, formatDuration(ms), result.timestamp, ...state ? [`it ${state}`] : []];
  return markup`<section><h2>${label} ${badge(passed ? "pass" : "fail")}</h2><p class="quiet">${facts.join(" · ")}</p>
${[
    failed.map((gate) => failure(gate, result, gate === ofPage ? pictures : undefined)),
    caveatsOf(result).map((text) => markup`<div class="warning">${text}</div>`),
    fresh.map(warning),
    !ofPage && pictures && folded("The page", comparison(pictures), { open: hasChanged }),
    listing("Log", result.log, { open: !passed && !ofPage }),
    listing("To start it yourself", rerun ? [rerun] : []),
    listing("Processes", result.processes),
    listing("Uncaught errors in the browser", page?.errors),
    listing("Failed requests in the browser", page?.failed_requests),
    folded("Gates", markup`<table class="gates">${result.gates.map(withoutEcho).map(gateRow)}</table>`, { open: true }),
    old.length > 0 && folded(`${counted(old.length, "finding")} that the published image has too`, old.map(warning)),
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
${failedFirst(results).map(testSection)}
${sections.map((blocks) => markup`<section>${toHtml(blocks)}</section>\n`)}`;
  const path = join(dir, "index.html");
  writeFile(path, htmlPage(`${name}: ${verdict.text}`, body));
  return path;
}
