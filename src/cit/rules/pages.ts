import { roundsOf } from "../observe/observation.ts";
import type { Rule } from "./rule.ts";

export const changedPage: Rule = {
  name: "changed-page",
  gate: "screenshot",
  severity: "warn",
  summary: "The page differs from its baseline in a way that may be meant.",
  remedy: "If the new page is right, accept it with dbuild baseline.",
  find: ({ first: { pageChanges = [] } }) => pageChanges.length > 0 ? [{ message: pageChanges.join("; ") }] : [],
};

export const brokenLink: Rule = {
  name: "broken-link",
  gate: "screenshot",
  severity: "warn",
  summary: "A link that the page record knows now gives a server error.",
  remedy: "Look in the app's log for the error.",
  find: (image) =>
    roundsOf(image).flatMap(({ brokenLinks = [] }) => brokenLinks)
      .map(({ path, status }) => ({ key: path, message: `has a link to ${path}, which now answers HTTP ${status}` })),
};
