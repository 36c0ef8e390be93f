// What an image's layers keep from some users, and the app may need.

import { basename } from "node:path";
import { withFolders } from "../core/files.ts";
import type { ImageTree, TreeEntry } from "../tools/image_tree.ts";
import { interpreterOf, type RootFs } from "./programs.ts";

/** The user whose ids `PUID` and `PGID` set. */
export const USER = "bsd";

/** What only root needs, what a run writes, what tools leave behind, and keys. */
const NOT_THE_APPS = [
  /^\/(root|boot|dev|proc|sys|run|tmp)(\/|$)/,
  /^\/var\/(run|tmp|log|cache|spool|cron|backups|db\/(pkg|entropy)|lib\/(apt|dpkg))(\/|$)/,
  /\/(\.(cache|npm|git|ssh|gnupg|cargo)|__pycache__)(\/|$)/,
  /^(\/usr\/local)?\/etc\/(.*[/._-])?(keys?|secrets?|private|g?shadow|master\.passwd|spwd|sudoers)([/._-]|$)/,
];
/** A closed folder here may well hold secrets, whatever its name. */
const SETTINGS = /^(\/usr\/local)?\/etc\/|^\/(usr\/)?home\/|\/\./;

/** Who may read an image's files. */
export interface Permissions {
  /** The files and folders that not everybody may read. */
  readonly restricted: readonly string[];
  /** Those of the folders which nothing suggests were closed on purpose. */
  readonly closed: readonly string[];
  /** The id that `bsd` has before a start changes it, and the folders that belong to that. */
  readonly owner?: { readonly uid: number; readonly folders: readonly string[] };
}

function isRestricted({ kind, mode }: TreeEntry): boolean {
  return kind !== "link" && !(mode & (kind === "folder" ? 0o001 : 0o004));
}

/** Whether an image has a path, and every user may read it. */
export function isOpen(tree: ImageTree, path: string): boolean {
  return withFolders(path).map((part) => tree.entries.get(part)).every((entry) => entry && !isRestricted(entry));
}

/** Looks an image's modes and owners over. */
export function permissionsOf({ tree, isPackaged }: RootFs): Permissions {
  const accounts = tree.read("/etc/passwd").toString().split("\n").map((line) => line.split(":"));
  const uid = Number(accounts.find(([name]) => name === USER)?.[2]);
  const services = new Set(accounts.map(([, , id]) => Number(id)).filter((id) => id !== 0 && id !== uid));
  const isRootsScript = (path: string, entry: TreeEntry): boolean =>
    entry.uid === 0 && (entry.mode & 0o101) === 0o100 && !path.startsWith("/app/") && !!interpreterOf(tree, path);

  const restricted = new Set<string>();
  for (const [path, entry] of tree.entries) {
    if (entry.kind === "folder") continue;
    // A folder matters only for what it holds.
    const barriers = withFolders(path).filter((part) => {
      const found = tree.entries.get(part);
      return found && isRestricted(found) && !restricted.has(part);
    });
    if (barriers.length === 0 || basename(path) === "version" || NOT_THE_APPS.some((kind) => kind.test(path))) continue;
    if (isPackaged(path) || isRootsScript(path, entry) || barriers.some(isPackaged)) continue;
    barriers.forEach((part) => restricted.add(part));
  }
  const folders = [...tree.entries.keys()].filter((path) => tree.entries.get(path)!.kind === "folder");
  const ownerOf = (path: string): number => tree.entries.get(path)!.uid;
  return {
    restricted: [...restricted],
    closed: folders.filter((path) => restricted.has(path) && !SETTINGS.test(path) && !services.has(ownerOf(path))),
    owner: uid ? { uid, folders: folders.filter((path) => ownerOf(path) === uid) } : undefined,
  };
}
