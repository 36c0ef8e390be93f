import { type Block, type Cell, linkOf, plainText, withContent } from "./blocks.ts";

/** What Markdown or GitHub would act on. An underscore inside a word, as in `3.0_1`, is not. */
const SPECIAL = /[\\`*[\]<>&|~#!$@]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])|:(?=\/\/)|(?<=www|^\d+)[.)](?!\d)|^[-+=]/g;

function inline(cell: Cell): string {
  const text = plainText(cell).replace(SPECIAL, (char) => `&#${char.charCodeAt(0)};`);
  const href = linkOf(cell)?.replace(/[^\w:/.%-]/g, (char) => `%${char.charCodeAt(0).toString(16)}`);
  return href ? `[${text}](${href})` : text;
}

/** A report as Markdown, in which all text stays text. */
export function toMarkdown(blocks: readonly Block[]): string {
  return withContent(blocks).map((block) => {
    if ("heading" in block) return `### ${inline(block.heading)}`;
    if ("text" in block) return inline(block.text);
    if ("items" in block) return block.items.map((item) => `- ${inline(item)}`).join("\n");
    const [head = [], ...rows] = block.table.map((row) => row.map(inline));
    return [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
  }).join("\n\n");
}
