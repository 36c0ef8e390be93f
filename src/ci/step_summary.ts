import { currentCi } from "./detect.ts";
import type { Block, Cell } from "../core/blocks.ts";
import { toMarkdown } from "../core/markdown.ts";

/** Adds a report to the CI system's summary page, if it has one. */
export function summariseBlocks(blocks: readonly Block[]): void {
  if (blocks.length > 0) currentCi()?.summarise?.(toMarkdown(blocks));
}

/** The same for one table, unless it has no rows. */
export function summarise(heading: string, table: readonly (readonly Cell[])[]): void {
  if (table.length > 1) summariseBlocks([{ heading }, { table }]);
}
