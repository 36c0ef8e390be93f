import { maskSecrets } from "./secrets.ts";

/** Text, which may have a link or show a state. */
export type Cell = string | { readonly text: string; readonly href?: string; readonly tone?: "pass" | "fail" | "warn" };

/** One part of a report, in no particular format. A table's first row is its head. */
export type Block =
  | { readonly heading: string }
  | { readonly text: string }
  | { readonly items: readonly Cell[] }
  | { readonly table: readonly (readonly Cell[])[] };

/** A cell's text on one line, without secrets and without anything that a terminal would obey. */
export function plainText(cell: Cell): string {
  const text = maskSecrets(typeof cell === "string" ? cell : cell.text);
  return text.replace(/\s+/g, " ").replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, "\ufffd").trim();
}

/** A cell's link, if it leads to the web. */
export function linkOf(cell: Cell): string | undefined {
  return typeof cell !== "string" && cell.href?.startsWith("https://") ? cell.href : undefined;
}

/** The blocks that have something to show. */
export function withContent(blocks: readonly (Block | false | undefined)[]): Block[] {
  return blocks.filter((block): block is Block =>
    !!block && ("table" in block ? block.table.length > 1 : "items" in block ? block.items.length > 0 : true)
  );
}
