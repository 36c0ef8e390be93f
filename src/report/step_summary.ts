import { currentCi } from "../ci/detect.ts";

function cell(text: string): string {
  return text.replace(/\s+/g, " ").replace(/[^\w ,.:/@=-]/gu, (char) => char > "~" ? char : `&#${char.charCodeAt(0)};`);
}

/** Adds a table to the CI system's summary page, if it has one. Every cell stays text. */
export function summarise(title: string, [head, ...rows]: readonly (readonly string[])[]): void {
  if (!head || rows.length === 0) return;
  const lines = [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.map(cell).join(" | ")} |`);
  currentCi()?.summarise?.([`### ${cell(title)}`, "", ...lines].join("\n"));
}
