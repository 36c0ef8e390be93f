import { excerpt } from "../../core/text.ts";
import type { TestStep } from "../../project/schema/step.ts";

/** Says what a text lacks of a step's `contains`, and what it has of its `not_contains`. */
export function textMismatches(text: string, { contains = [], not_contains = [] }: TestStep): string[] {
  const quoted = (texts: string[]): string => texts.map((each) => excerpt(each)).join(" and ");
  const missing = quoted(contains.filter((wanted) => !text.includes(wanted)));
  const unwanted = quoted(not_contains.filter((unwanted) => text.includes(unwanted)));
  return [
    ...missing ? [`expected it to contain ${missing}, got ${excerpt(text)}`] : [],
    ...unwanted ? [`expected it not to contain ${unwanted}`] : [],
  ];
}
