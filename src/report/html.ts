import STYLE from "./report.css" with { type: "text" };
import { createHash } from "node:crypto";
import { type Block, type Cell, linkOf, plainText, withContent } from "../core/blocks.ts";
import { shortened } from "../core/text.ts";
import { Markup, markup, type Part } from "./markup.ts";

const LONGEST_HEADLINE = 100;

/** One of the two scripts that a page may have. It moves the edge between two pictures. */
export const SLIDE = "parentNode.style.setProperty('--edge',value+'%')";

/** The other. It hides the rows that lack one of the words in a search field. */
export const FILTER = "for(const row of document.querySelectorAll('#images tr[id]'))" +
  "row.hidden=!value.toLowerCase().split(' ').every(word=>row.textContent.toLowerCase().includes(word))";

/** A cell's content as HTML. */
export function htmlCell(cell: Cell): Markup {
  const [text, href] = [plainText(cell), linkOf(cell)];
  if (href) return markup`<a href="${href}">${text}</a>`;
  return typeof cell !== "string" && cell.tone ? markup`<span class="${cell.tone}">${text}</span>` : markup`${text}`;
}

/** Something that opens with a click on its title. */
export function folded(title: string, content: Part, { open = false } = {}): Markup {
  return markup`<details${open && " open"}><summary>${title}</summary>${content}</details>\n`;
}

/** A failure as a short headline, with all of its text one click away. */
export function htmlFailure(text: string): Markup {
  // A program's own words follow its exit code.
  const headline = shortened(text.split(/\n| \(exit code \d+\)/)[0]!.replace(/:$/, ""), LONGEST_HEADLINE);
  if (headline === text) return markup`<div class="fail">${text}</div>`;
  return markup`<details><summary class="fail">${headline}</summary><pre>${text}</pre></details>`;
}

/** A report as HTML. */
export function toHtml(blocks: readonly Block[]): Markup[] {
  return withContent(blocks).map((block) => {
    if ("heading" in block) return markup`<h2>${block.heading}</h2>\n`;
    if ("text" in block) return markup`<p>${block.text}</p>\n`;
    if ("items" in block) return markup`<ul>${block.items.map((item) => markup`<li>${htmlCell(item)}</li>\n`)}</ul>\n`;
    const [head = [], ...rows] = block.table;
    return markup`<table><tr>${head.map((cell) => markup`<th>${htmlCell(cell)}</th>`)}</tr>
${
      rows.map((row) =>
        markup`<tr>${
          row.map((cell, column) => markup`<td data-title="${plainText(head[column] ?? "")}">${htmlCell(cell)}</td>`)
        }</tr>\n`
      )
    }</table>\n`;
  });
}

/** A self-contained page, which may load nothing from elsewhere. */
export function htmlPage(title: string, body: Markup): string {
  const hashes = [SLIDE, FILTER].map((text) => `'sha256-${createHash("sha256").update(text).digest("base64")}'`);
  const script = `'unsafe-hashes' ${hashes.join(" ")}`;
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src ${new Markup(
    script,
  )}">
<title>${title}</title>
<style>${new Markup(STYLE)}</style>
${body}</html>\n`.text;
}
