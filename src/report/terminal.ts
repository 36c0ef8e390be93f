import { log, print, verbosity } from "../core/log.ts";
import { paint, terminalSize } from "../core/terminal.ts";
import { wrapped } from "../core/text.ts";
import { type Block, type Cell, linkOf, plainText, withContent } from "../core/blocks.ts";

const COLOURS = { pass: "green", fail: "red", warn: "yellow" } as const;
const GAP = "  ";
const NARROWEST_COLUMN = 20;

interface Style {
  /** Only stderr is ever coloured. */
  readonly inColour: boolean;
  readonly width: number;
}

function tableLines(rows: readonly (readonly Cell[])[], { inColour, width }: Style): string[] {
  const texts = rows.map((row) => row.map(plainText));
  const widths = texts[0]!.map((_, column) => texts.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0));
  // The widest column gives way on a narrow terminal.
  const widest = widths.indexOf(Math.max(...widths));
  const excess = widths.reduce((sum, own) => sum + own + GAP.length, -GAP.length) - width;
  if (excess > 0) widths[widest] = Math.min(widths[widest]!, Math.max(NARROWEST_COLUMN, widths[widest]! - excess));
  return rows.flatMap((row, index) => {
    const parts = texts[index]!.map((text, column) => wrapped(text, widths[column]!));
    return Array.from(
      { length: Math.max(...parts.map(({ length }) => length)) },
      (_, line) =>
        row.map((cell, column) => {
          const text = parts[column]![line] ?? "";
          const colour = index === 0 ? "bold" : typeof cell !== "string" && cell.tone && COLOURS[cell.tone];
          return (inColour && colour && text ? paint(colour, text) : text) +
            " ".repeat(Math.max(0, widths[column]! - text.length));
        }).join(GAP).trimEnd(),
    );
  });
}

function linesOf(blocks: readonly Block[], style: Style): string[] {
  return withContent(blocks).flatMap((block, index) => {
    if ("heading" in block) return [...index > 0 ? [""] : [], plainText(block.heading)];
    if ("text" in block) return [plainText(block.text)];
    if ("items" in block) {
      return block.items.map((item) => `  ${[plainText(item), linkOf(item) ?? []].flat().join(GAP)}`);
    }
    return tableLines(block.table, style);
  });
}

function widthOf(stream: { isTerminal(): boolean }): number {
  return stream.isTerminal() ? terminalSize().columns : Infinity;
}

/** Prints a report as the command's result, on stdout. */
export function printBlocks(blocks: readonly Block[]): void {
  const lines = linesOf(blocks, { inColour: false, width: widthOf(Deno.stdout) });
  if (lines.length > 0) print(lines.join("\n"));
}

/** Shows a report among the progress, on stderr. */
export function logBlocks(blocks: readonly Block[], { needsAttention = false } = {}): void {
  if (needsAttention || verbosity() !== "quiet") {
    linesOf(blocks, { inColour: true, width: widthOf(Deno.stderr) }).forEach(log.relay);
  }
}
