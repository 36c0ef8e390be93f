// Whether the app works for the `PUID` that a user chooses.

import { theGate } from "../result.ts";
import type { Rule } from "./rule.ts";

export const wrongOwner: Rule = {
  name: "wrong-owner",
  gate: "ownership",
  severity: "fail",
  summary: "The user `bsd`, or a file under `/config`, does not get the ids in `PUID` and `PGID`.",
  remedy:
    "Run the app as bsd, or list the path under cit.puid_ignore. If the image ignores PUID, set cit.puid to false.",
  find: ({ first, secondOwner }) => [
    ...first.wrongOwner ? [{ key: "first", message: first.wrongOwner }] : [],
    ...secondOwner?.wrongOwner ? [{ key: "second", message: secondOwner.wrongOwner, gate: "re-chown" }] : [],
  ],
};

export const secondOwner: Rule = {
  name: "second-owner",
  gate: "re-chown",
  severity: "fail",
  summary: "The app does not come up or stay up with another `PUID`.",
  remedy: "Make the app's files readable by all, and hand its folders to bsd only after 10-usermod has run.",
  find: ({ secondOwner: { failure } = {} }) =>
    failure
      ? [{ message: `with another PUID, ${theGate(failure)} failed: ${failure.message}`, details: failure.details }]
      : [],
};
