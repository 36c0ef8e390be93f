import { join } from "node:path";
import type { GateResult, TestResult } from "../cit/result.ts";
import { listDir, remove, writeFile } from "../core/files.ts";
import { formatDuration } from "../core/text.ts";
import { Markup, markup } from "./markup.ts";
import STYLE from "./report.css" with { type: "text" };

const PICTURES = ["baseline", "actual", "difference"] as const;

function gateRow({ name, verdict, ms, message, details = [] }: GateResult): Markup {
  const time = verdict !== "skip" && formatDuration(ms);
  const note = [message, ...details].filter(Boolean).join("\n");
  return markup`<tr><td>${name}</td><td class="${verdict}">${verdict}</td><td>${time}</td><td>${note}</td></tr>\n`;
}

function figures({ pictures }: TestResult): Markup[] {
  return PICTURES.flatMap((kind) => {
    const png = pictures?.[kind];
    const source = png && new Markup(`data:image/png;base64,${png.toBase64()}`);
    return source
      ? [markup`<figure><figcaption>${kind}</figcaption><img alt="${kind}" src="${source}"></figure>\n`]
      : [];
  });
}

function listing(title: string, { lines, open }: { lines?: readonly string[]; open: boolean }): Markup | false {
  return !!lines?.length &&
    markup`<details${open && " open"}><summary>${title}</summary><pre>${lines.join("\n")}</pre></details>\n`;
}

function section(result: TestResult): Markup {
  const { label, passed, image, mode, lowered, ms, state } = result;
  return markup`<section>
<h2>${label} <span class="${passed ? "pass" : "fail"}">${passed ? "passed" : "failed"}</span></h2>
<p class="quiet">${image} · ${mode} mode · ${formatDuration(ms)} · ${result.timestamp}${state && ` · it ${state}`}</p>
${lowered && markup`<p class="timeout">Lowered from screenshot mode: ${lowered}</p>`}
<table><tr><th>Gate</th><th>Verdict</th><th>Time</th><th>Notes</th></tr>
${result.gates.map(gateRow)}</table>
<div class="pictures">${figures(result)}</div>
${listing("Processes", { lines: result.processes, open: false })}${listing("Log", { lines: result.log, open: !passed })}
</section>\n`;
}

function page(name: string, results: readonly TestResult[]): string {
  const failed = results.filter(({ passed }) => !passed).length;
  const verdict = failed > 0
    ? `${failed} of ${results.length} failed`
    : `${results.length} of ${results.length} passed`;
  const failuresFirst = results.toSorted((a, b) => Number(a.passed) - Number(b.passed));
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>${name}: ${verdict}</title>
<style>${new Markup(STYLE)}</style>
<h1>${name}: <span class="${failed > 0 ? "fail" : "pass"}">${verdict}</span></h1>
${failuresFirst.map(section)}</html>\n`.text;
}

/** Writes each test's log and pictures, and one page that holds them all. Returns the page's path. */
export function writeReportFolder(
  dir: string,
  { name, results }: { name: string; results: readonly TestResult[] },
): string {
  const existing = listDir(dir);
  for (const { slug, log = [], pictures } of results) {
    writeFile(join(dir, `${slug}.log`), log.map((line) => `${line}\n`).join(""));
    for (const kind of PICTURES) {
      const [file, png] = [`${slug}-${kind}.png`, pictures?.[kind]];
      if (png) writeFile(join(dir, file), png);
      else if (existing.includes(file)) remove(join(dir, file));
    }
  }
  const path = join(dir, "index.html");
  writeFile(path, page(name, results));
  return path;
}
