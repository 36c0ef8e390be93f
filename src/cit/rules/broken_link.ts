import { withoutVariables } from "../../core/text.ts";
import type { BrokenLink } from "../site/crawl.ts";
import type { Found, Rule } from "./rule.ts";

function describe({ path, from, trouble }: BrokenLink): Found {
  const message = from ? `the page ${from} names ${path}, which ${trouble}` : `the page ${path} ${trouble}`;
  // A hash in a name changes with each release.
  return { key: withoutVariables(path), message };
}

export const brokenLink: Rule = {
  name: "broken-link",
  gate: "links",
  severity: "change",
  summary: "A page, picture, script or style that the app's pages name answers 404 or 5xx, or shows a stack trace.",
  remedy: "Add the missing file to the image, or look in the app's log for the error.",
  // After a few seconds, the published image may not have shown its real pages yet.
  needsEqualRun: true,
  find: ({ first }) => first.site?.broken.map(describe) ?? [],
  compare({ first: { site } }, { first: { site: earlier } }) {
    if (!site || !earlier) return [];
    const unknown = new Set(earlier.unknown);
    return site.broken.filter(({ path, from = path }) => !unknown.has(path) && !unknown.has(from)).map(describe);
  },
};
