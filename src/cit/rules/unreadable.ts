import { withFolders } from "../../core/files.ts";
import { pathKey, type Rule } from "./rule.ts";

/** What only root needs, and what a run writes. */
const NOT_THE_APPS = /^\/(root|dev|proc|sys|run|tmp|var\/(run|tmp|log|cache|db\/pkg))(\/|$)/;

/** The paths that have become unreadable. `existed` tells whether the earlier image had one. */
export function newlyUnreadable(
  { before, after }: { before: readonly string[]; after: readonly string[] },
  existed: (path: string) => boolean,
): string[] {
  const known = new Set(before);
  return after.filter((path) =>
    !NOT_THE_APPS.test(path) && !withFolders(path).some((part) => known.has(part)) && existed(path)
  );
}

export const unreadable: Rule = {
  name: "unreadable",
  gate: "upgrade",
  severity: "warn",
  summary: "The app's user can no longer read a file or folder.",
  remedy: "Start the RUN step that makes it with umask 022.",
  compare({ first: { unreadable: after } }, { first: { unreadable: before }, files }) {
    const hidden = before && after
      ? newlyUnreadable({ before, after }, (path) => !!files?.existing.includes(path))
      : [];
    return hidden.map((path) => ({ key: pathKey(path), message: `the app's user can no longer read ${path}` }));
  },
};
