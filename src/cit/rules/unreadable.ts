// Whether the app's user can read the image's own files.

import { withFolders } from "../../core/files.ts";
import type { Observations } from "../observe/observation.ts";
import { pathKey, type Rule } from "./rule.ts";

/** What the app's user cannot read, with either owner. */
export function unreadableIn({ first, secondOwner }: Observations): string[] {
  return [...new Set([...first.unreadable ?? [], ...secondOwner?.unreadable ?? []])];
}

function who({ first }: Observations): (path: string) => string {
  const always = new Set(first.unreadable);
  return (path) => `${always.has(path) ? "" : "with another PUID, "}the app's user`;
}

export const closedFolder: Rule = {
  name: "closed-folder",
  gate: "files",
  severity: "fail",
  summary: "The app's user cannot enter a folder of the image's own layers.",
  remedy: "Start the RUN step that makes it with umask 022, or end that with chmod -R a+rX on the folder.",
  find(image) {
    const [closed, user] = [new Set(image.files?.closed), who(image)];
    return unreadableIn(image).filter((path) => closed.has(path))
      .map((path) => ({ key: pathKey(path), message: `${user(path)} cannot enter ${path}` }));
  },
};

export const unreadable: Rule = {
  name: "unreadable",
  gate: "upgrade",
  severity: "fail",
  summary: "The app's user can no longer read a file or folder.",
  remedy: "Start the RUN step that makes it with umask 022.",
  compare(image, { first: { unreadable: before }, files }) {
    const [open, restricted, hidden] = [new Set(files?.open), new Set(files?.restricted), new Set(before)];
    const [closed, always] = [new Set(image.files?.closed), new Set(image.first.unreadable)];
    // Only the first owner has tried what was not open to all.
    const wasOwn = (path: string): boolean =>
      !!before && always.has(path) && restricted.has(path) && !withFolders(path).some((part) => hidden.has(part));
    const user = who(image);
    return unreadableIn(image).filter((path) => !closed.has(path) && (open.has(path) || wasOwn(path)))
      .map((path) => ({ key: pathKey(path), message: `${user(path)} can no longer read ${path}` }));
  },
};

export const uncheckedAccess: Rule = {
  name: "unchecked-access",
  gate: "files",
  severity: "warn",
  summary: "What the app's user may read and write could not be checked.",
  remedy: "Keep find and id in the image.",
  find({ first, secondOwner }) {
    const reason = first.uncheckedAccess ?? secondOwner?.uncheckedAccess;
    return reason ? [{ message: `what the app's user may read and write was not checked: ${reason}` }] : [];
  },
};

export const unreadImage: Rule = {
  name: "unread-image",
  gate: "files",
  severity: "always",
  summary: "The files of the image, or of the published one, could not be read.",
  remedy: "Check podman's store and the free disk space, and run the test again.",
  find: ({ unreadImage }) => unreadImage ? [{ message: `its files were not checked: ${unreadImage}` }] : [],
};
