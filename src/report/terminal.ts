import { type Block, type Cell, linkOf, plainText, withContent } from "../core/blocks.ts";
import { log, print, toJson, verbosity } from "../core/log.ts";
import { paint, terminalSize, writeStdout } from "../core/terminal.ts";
import { sumOf, wrapped } from "../core/text.ts";

const COLOURS = { pass: "green", fail: "red", warn: "yellow" } as const;
const GAP = "  ";
const NARROWEST_COLUMN = 16;

interface Style {
  /** Only stderr is ever coloured. */
  readonly inColour: boolean;
  readonly width: number;
}

/** Narrows the widest columns until a table fits, and splits no word. Undefined if it cannot fit. */
function columnWidths(texts: readonly (readonly string[])[], width: number): number[] | undefined {
  const longest = (parts: readonly string[]): number => parts.reduce((most, { length }) => Math.max(most, length), 0);
  const columns = texts[0]!.map((_, column) => texts.map((row) => row[column] ?? ""));
  const widths = columns.map(longest);
  const least = columns.map((cells) => Math.max(NARROWEST_COLUMN, longest(cells.flatMap((text) => text.split(" ")))));
  for (let excess = sumOf(widths) + GAP.length * (widths.length - 1) - width; excess > 0; excess--) {
    const spare = widths.map((own, column) => own > least[column]! ? own : 0);
    if (!spare.some(Boolean)) return undefined;
    widths[spare.indexOf(Math.max(...spare))]!--;
  }
  return widths;
}

/** A table that is too wide, as a paragraph for each row. */
function recordLines([titles = [], ...rows]: readonly (readonly string[])[], width: number): string[] {
  return rows.flatMap(([first = "", ...rest]) => [
    first,
    ...rest.flatMap((text, column) =>
      text
        ? wrapped(`${titles[column + 1]}: ${text}`, Math.max(width - 4, 1)).map((line, at) =>
          (at > 0 ? "    " : "  ") + line
        )
        : []
    ),
  ]);
}

/** Lays a table out for a terminal. Nothing is cut off. */
export function tableLines(rows: readonly (readonly Cell[])[], { inColour, width }: Style): string[] {
  const texts = rows.map((row) => row.map(plainText));
  const widths = columnWidths(texts, width);
  if (!widths) return recordLines(texts, width);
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

/** Prints a command's result for programs. */
export function printJson(value: object): void {
  writeStdout(toJson(value));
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
