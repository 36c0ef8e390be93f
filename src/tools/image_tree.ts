// An image's files with their modes and owners, from a mounted image or from an exported one.

import { Buffer } from "node:buffer";
import { makeWay } from "../core/concurrency.ts";
import { resolveLinks } from "../core/files.ts";
import { entriesOf, TAR_TYPES } from "../core/tar.ts";

/** One path of an image. */
export interface TreeEntry {
  readonly kind: "file" | "folder" | "link";
  readonly mode: number;
  readonly uid: number;
  readonly size: number;
  readonly link?: string;
  /** Where its content starts in an archive. */
  readonly offset?: number;
}

/** Reads a part of one file. */
export type ReadAt = (offset: number, length: number) => Buffer;

/** All the files of an image. A folder comes before what it holds. */
export class ImageTree {
  constructor(
    readonly entries: ReadonlyMap<string, TreeEntry>,
    /** The file on this machine that holds a path's content. */
    private readonly holderOf: (path: string) => string,
  ) {}

  static async ofFolder(root: string): Promise<ImageTree> {
    const entries = new Map<string, TreeEntry>();
    const folders = [""];
    for (const folder of folders) {
      for (const { name } of Deno.readDirSync(root + folder)) {
        const path = `${folder}/${name}`;
        // A name that is not UTF-8 cannot be handed back to the system.
        if (name.includes("\uFFFD")) continue;
        const { isFile, isDirectory, isSymlink, mode, uid, size } = Deno.lstatSync(root + path);
        const kind = isFile ? "file" : isDirectory ? "folder" : isSymlink && "link";
        const link = isSymlink ? Deno.readLinkSync(root + path) : undefined;
        if (kind) entries.set(path, { kind, mode: mode! & 0o7777, uid: uid!, size, link });
        if (isDirectory) folders.push(path);
        await makeWay();
      }
    }
    return new ImageTree(entries, (path) => root + path);
  }

  static async ofArchive(archive: string): Promise<ImageTree> {
    const entries = new Map<string, TreeEntry>();
    for await (const entry of entriesOf(Deno.openSync(archive).readable, "the exported image")) {
      const { path, type, kind, mode, uid, size, link, offset } = entry;
      const known = type === TAR_TYPES.hardLink && entries.get(link!);
      if (known) entries.set(path, known);
      else if (type === TAR_TYPES.symlink) entries.set(path, { kind: "link", mode, uid, size, link });
      else if (kind !== "other" && path !== "/") entries.set(path, { kind, mode, uid, size, offset });
    }
    return new ImageTree(entries, () => archive);
  }

  /** Where a path leads through its links, whether or not anything is there. */
  resolve(path: string): string {
    return resolveLinks(path, (step) => this.entries.get(step)?.link);
  }

  /** The regular file that a path leads to. */
  file(path: string): TreeEntry | undefined {
    const entry = this.entries.get(this.resolve(path));
    return entry?.kind === "file" ? entry : undefined;
  }

  /** Gives `use` the content of a file, which is empty if there is none. */
  open<T>(path: string, use: (read: ReadAt) => T): T {
    const { size = 0, offset: start = 0 } = this.file(path) ?? {};
    if (size === 0) return use(() => Buffer.alloc(0));
    using file = Deno.openSync(this.holderOf(this.resolve(path)));
    return use((offset, length) => {
      const bytes = Buffer.alloc(Math.max(0, Math.min(length, size - offset)));
      if (bytes.length === 0) return bytes;
      file.seekSync(start + offset, Deno.SeekMode.Start);
      return bytes.subarray(0, file.readSync(bytes) ?? 0);
    });
  }

  read(path: string, limit = Infinity): Buffer {
    return this.open(path, (read) => read(0, limit));
  }
}
