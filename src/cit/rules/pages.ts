import { excerpt, withoutVariables } from "../../core/text.ts";
import type { PageTroubles } from "../../project/schema/page_record.ts";
import type { Found, Rule } from "./rule.ts";

/** A healthy page is refused these until its user logs in. */
const REFUSED = /: HTTP 40[13]$/;
/** A new release may ask its API for something that is rightly not there. */
const BREAKS_PAGE = /^(document|script|stylesheet|image|font) |: HTTP 5\d\d$/;

export const wrongPage: Rule = {
  name: "wrong-page",
  gate: "screenshot",
  severity: "always",
  summary: "The page does not match its baseline or its record.",
  remedy: "The report shows the page beside its baseline.",
  find: ({ first: { wrongPage } }) => wrongPage ? [wrongPage] : [],
};

export const changedPage: Rule = {
  name: "changed-page",
  gate: "screenshot",
  severity: "warn",
  summary: "The page differs from its baseline in a way that may be meant.",
  remedy: "If the new page is right, accept it with dbuild baseline.",
  find: ({ first: { pageChanges = [] } }) => pageChanges.length > 0 ? [{ message: pageChanges.join("; ") }] : [],
};

function describe({ failed_requests, errors }: PageTroubles): Found[] {
  return [
    ...failed_requests.filter((request) => !REFUSED.test(request)).map((request) => ({
      key: withoutVariables(request.replace(/: [^/]*$/, "")),
      message: `a request failed: ${request}`,
    })),
    ...errors.map((error) => ({
      // A minifier gives out its short names anew in each release.
      key: withoutVariables(error.replace(/ \(in \S+\)$/, "").replace(/(?<![\w$])[\w$]{1,2}(?![\w$])/g, "")),
      message: `a script threw ${error}`,
    })),
  ];
}

export const pageError: Rule = {
  name: "page-error",
  gate: "screenshot",
  severity: "change",
  summary: "A page that has no record cannot load one of its parts, or throws an uncaught error.",
  remedy: "Add what is missing to the image. If the page is healthy like this, record it with dbuild baseline.",
  needsEqualRun: true,
  find: ({ first: { pageTroubles } }) => pageTroubles ? describe(pageTroubles) : [],
  compare: ({ first: { pageTroubles: now } }, published) =>
    now && published.first.pageTroubles
      ? describe({ ...now, failed_requests: now.failed_requests.filter((request) => BREAKS_PAGE.test(request)) })
      : [],
};

export const stackTrace: Rule = {
  name: "stack-trace",
  gate: "screenshot",
  severity: "fail",
  summary: "A page that has no record shows a stack trace.",
  remedy: "Look in the app's log for the error.",
  find: ({ first: { stackTrace } }) =>
    stackTrace ? [{ message: `the page shows a stack trace: ${excerpt(stackTrace, 200)}` }] : [],
};

export const emptyPage: Rule = {
  name: "empty-page",
  gate: "screenshot",
  severity: "fail",
  summary: "There is no browser, and the page does not load or has no text, picture or script.",
  remedy: "See that the image has the app's web files, and that cit.screenshot names a page.",
  find: ({ first: { emptyPage }, spec }) =>
    emptyPage ? [{ message: `the page ${spec.screenshot ?? "/"} ${emptyPage}` }] : [],
};
