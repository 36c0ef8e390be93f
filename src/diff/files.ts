import { isDeepStrictEqual } from "node:util";
import { TAR_TYPES } from "../core/tar.ts";
import { unique } from "../core/text.ts";
import type { LayerFile } from "../inventory/layers.ts";

/** How one path differs between two images. */
export interface FileChange {
  readonly path: string;
  readonly change: "added" | "removed" | "changed";
  /** Its size in the later image, or in the earlier one if it was removed. */
  readonly size: number;
  /** What has changed of it, such as `content` or `mode 644 → 600`. */
  readonly what?: string;
}

function differences(then: LayerFile, now: LayerFile): string[] {
  const arrow = (name: string, show: (file: LayerFile) => string): string[] =>
    show(then) === show(now) ? [] : [`${name} ${show(then)} → ${show(now)}`];
  const isSame = then.type === now.type && then.hash === now.hash && then.link === now.link;
  return [
    ...isSame ? [] : ["content"],
    ...arrow("mode", ({ mode }) => mode.toString(8)),
    ...arrow("owner", ({ uid, gid }) => `${uid}:${gid}`),
    ...isDeepStrictEqual(then.records, now.records) ? [] : ["attributes"],
  ];
}

/** The files that differ in anything but their times, largest first. A folder counts only if it has changed. */
export function changedFiles(before: Iterable<LayerFile>, after: Iterable<LayerFile>): FileChange[] {
  const byPath = (files: Iterable<LayerFile>): Map<string, LayerFile> =>
    new Map(Iterator.from(files).map((file) => [file.path, file.original ?? file]));
  const [old, current] = [byPath(before), byPath(after)];
  return unique([...old.keys(), ...current.keys()]).flatMap((path): FileChange[] => {
    const [then, now] = [old.get(path), current.get(path)];
    const { size, type } = (now ?? then)!;
    if (!then || !now) return type === TAR_TYPES.folder ? [] : [{ path, change: now ? "added" : "removed", size }];
    const what = differences(then, now).join(", ");
    return what ? [{ path, change: "changed", size, what }] : [];
  }).sort((a, b) => b.size - a.size || (a.path < b.path ? -1 : 1));
}
