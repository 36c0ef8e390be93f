import { basename, dirname, join } from "node:path";
import { makeWay } from "./concurrency.ts";
import { Failure, messageOf } from "./errors.ts";

const MOST_LINKS = 40;
/** A stream for each file would take several times as long, and outrun the garbage collector. */
const readBuffer = new Uint8Array(64 * 1024);

/** Undefined when nothing is at `path`. Asking first would not do, since it may go at any moment. */
function ifThere<T>(path: string, read: (path: string) => T): T | undefined {
  try {
    return read(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory) return undefined;
    throw new Failure(`cannot read ${path}: ${messageOf(error)}`);
  }
}

/** What is at `path`, following links, or undefined when nothing is. */
export function stat(path: string): Deno.FileInfo | undefined {
  return ifThere(path, Deno.statSync);
}

/** The same, without following a link. */
export function lstat(path: string): Deno.FileInfo | undefined {
  return ifThere(path, Deno.lstatSync);
}

/** Whether `path` is a regular file or a link to one. */
export function isFile(path: string): boolean {
  return stat(path)?.isFile ?? false;
}

/** The first of `names` that is a file under `dir`. */
export function firstFile(dir: string, names: readonly string[]): string | undefined {
  return names.find((name) => isFile(join(dir, name)));
}

/** The sorted names in a folder; none when it does not exist. */
export function listDir(dir: string): string[] {
  return ifThere(dir, () => [...Deno.readDirSync(dir)].map((entry) => entry.name).sort()) ?? [];
}

/** A file's text, or undefined when there is no such file. */
export function readText(path: string): string | undefined {
  return isFile(path) ? ifThere(path, Deno.readTextFileSync) : undefined;
}

/** Hands a file's bytes to `use`, a chunk at a time. They are valid only during the call. */
export async function forEachChunk(path: string, use: (chunk: Uint8Array) => void): Promise<void> {
  using file = Deno.openSync(path);
  for (let size; (size = file.readSync(readBuffer));) {
    use(readBuffer.subarray(0, size));
    await makeWay();
  }
}

/** Writes a file whole or not at all, creating its folder. An existing file keeps its mode unless one is given. */
export function writeFile(path: string, content: string | Uint8Array, options: { mode?: number } = {}): void {
  const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
  let draft: string | undefined;
  try {
    const existing = stat(path);
    // /dev/stdout and its like must be written to, not replaced.
    if (existing && !existing.isFile) return Deno.writeFileSync(path, bytes);
    const destination = existing ? Deno.realPathSync(path) : path;
    const mode = options.mode ?? existing?.mode ?? undefined;
    Deno.mkdirSync(dirname(destination), { recursive: true });
    draft = join(dirname(destination), `.${basename(destination)}.${Deno.pid}.tmp`);
    Deno.writeFileSync(draft, bytes, { mode: mode && mode & 0o777 });
    Deno.renameSync(draft, destination);
  } catch (error) {
    if (draft) remove(draft);
    throw new Failure(`cannot write ${path}: ${messageOf(error)}`);
  }
}

/** Removes a file or a folder with its content, and tells whether it is gone. */
export function remove(path: string): boolean {
  try {
    Deno.removeSync(path, { recursive: true });
    return true;
  } catch (error) {
    return error instanceof Deno.errors.NotFound;
  }
}

/** Removes the result file of an earlier run. A link or a device, such as /dev/stdout, stays. */
export function removeResult(path: string): void {
  if (lstat(path)?.isFile) remove(path);
}

/** Where a path leads. `linkAt` is asked at each step for the text of the link that is there. */
export function resolveLinks(path: string, linkAt: (path: string) => string | undefined): string {
  const pending = path.split("/");
  let resolved = "";
  for (let links = 0, part; (part = pending.shift()) !== undefined;) {
    if (part === "..") resolved = resolved.replace(/\/[^/]*$/, "");
    if (part === "" || part === "." || part === "..") continue;
    const link = linkAt(`${resolved}/${part}`);
    if (link === undefined || ++links > MOST_LINKS) resolved += `/${part}`;
    else {
      if (link.startsWith("/")) resolved = "";
      pending.unshift(...link.split("/"));
    }
  }
  return resolved;
}

/** Follows `path` as if `root` were `/`, so that no link or `..` leads out of it. Undefined if nothing is there. */
export function resolveInRoot(root: string, path: string): string | undefined {
  let links = 0;
  let isMissing = false;
  const linkAt = (step: string): string | undefined => {
    const info = lstat(join(root, step));
    isMissing ||= !info;
    if (!info?.isSymlink) return undefined;
    // The kernel would follow a link that is left in the path, also out of the root.
    if (++links > MOST_LINKS) throw new Failure(`${path} is a loop of links`);
    const link = ifThere(join(root, step), Deno.readLinkSync);
    isMissing ||= link === undefined;
    return link;
  };
  const resolved = join(root, resolveLinks(path, linkAt));
  return isMissing ? undefined : resolved;
}

/** An absolute path, after each of the folders that hold it. */
export function withFolders(path: string): string[] {
  return path.split("/").map((_, index, parts) => parts.slice(0, index + 1).join("/")).slice(1);
}

/** Whether an absolute path is one of some folders, or lies in one. */
export function isWithin(path: string, folders: readonly string[]): boolean {
  return folders.some((folder) => `${path}/`.startsWith(folder.replace(/\/?$/, "/")));
}
