import { currentCi } from "./detect.ts";
import type { Block } from "../core/blocks.ts";
import { toMarkdown } from "../core/markdown.ts";

/** Adds a report to the CI system's summary page, if it has one. */
export function summariseBlocks(blocks: readonly Block[]): void {
  if (blocks.length > 0) currentCi()?.summarise?.(toMarkdown(blocks));
}
