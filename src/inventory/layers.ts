// The one reader of an image's layers. It folds their entries into the files that remain.

import { createHash } from "node:crypto";
import { dirname } from "node:path";
import { unpacked } from "../core/compression.ts";
import { Failure } from "../core/errors.ts";
import { readLimited } from "../core/http.ts";
import type { Secret, SecretSearch } from "../core/secret_search.ts";
import { entriesOf, TAR_TYPES, type TarEntry, type TarHeader } from "../core/tar.ts";
import { type Files, isSystemFile } from "./system.ts";

const LARGEST_LAYER = 64 * 2 ** 30;
/** For all the files that are kept in memory together. */
const LARGEST_FILES = 256 * 2 ** 20;
const BYTECODE_HEADER = 16;

/** A file, folder or link as a layer has it. */
export interface LayerFile extends TarHeader {
  /** The number of its layer, from 0, and where its content starts in that. */
  readonly layer: number;
  readonly offset: number;
  /** A hash of a regular file's content, if that was asked for. */
  readonly hash?: string;
  /** All of a system file, and the header of Python's bytecode. */
  readonly content?: Uint8Array;
  /** The first secret in its name or content, if that was asked for. */
  readonly secret?: Secret;
  /** For a hard link: the file that it named when it was made, even if that name has gone since. */
  readonly original?: LayerFile;
}

/** A file that a later layer has deleted, or replaced by `successor`. */
interface HiddenFile {
  readonly file: LayerFile;
  readonly layer: number;
  readonly successor?: LayerFile;
}

/** A folder that only its content implies has no file. */
interface TreeNode {
  file?: LayerFile;
  children?: Map<string, TreeNode>;
}

function* filesUnder({ file, children }: TreeNode): Generator<LayerFile> {
  if (file) yield file;
  for (const child of children?.values() ?? []) yield* filesUnder(child);
}

type Noted = Pick<LayerFile, "hash" | "content" | "secret">;

async function digest(body: TarEntry["body"], keep: number): Promise<Noted> {
  const hash = createHash("sha256");
  let content: Uint8Array | undefined;
  for await (const chunk of body) {
    hash.update(chunk);
    if ((content?.length ?? 0) < keep) content = new Uint8Array([...content ?? [], ...chunk.subarray(0, keep)]);
  }
  return { hash: hash.digest("base64"), content };
}

/** What to note of each file of a layer. */
interface Reading {
  readonly what: string;
  readonly signal: AbortSignal;
  readonly hashes?: boolean;
  readonly search?: SecretSearch;
}

/** The files of an image, as they stand after each of its layers. */
export class LayeredFiles implements Files {
  readonly #root: TreeNode = {};
  #held = 0;
  #isSystemChanged = false;
  /** The bytes of each layer so far, unpacked. */
  readonly sizes: number[] = [];
  readonly hidden: HiddenFile[] = [];

  /** Without `isComplete`, it keeps only the few files that an inventory needs. */
  constructor(private readonly isComplete = false) {}

  #node(path: string): TreeNode | undefined {
    let node: TreeNode | undefined = this.#root;
    for (const name of path.split("/").filter(Boolean)) node = node?.children?.get(name);
    return node;
  }

  get(path: string): LayerFile | undefined {
    return this.#node(path)?.file;
  }

  /** Whether a path is there, if only as the folder of something else. */
  has(path: string): boolean {
    return this.#node(path) !== undefined;
  }

  /** All that remains, each folder before what it holds. */
  [Symbol.iterator](): Generator<LayerFile> {
    return filesUnder(this.#root);
  }

  read(path: string): Promise<Uint8Array | undefined> {
    return Promise.resolve(this.get(path)?.content);
  }

  readFolder(dir: string): Promise<ReadonlyMap<string, Uint8Array>> {
    const inside = [...this.#node(dir)?.children ?? []];
    return Promise.resolve(new Map(inside.flatMap(([name, { file }]) => file?.content ? [[name, file.content]] : [])));
  }

  #forget(file: LayerFile, successor?: LayerFile): void {
    if (this.isComplete) this.hidden.push({ file, layer: this.sizes.length - 1, successor });
    if (!file.content || !isSystemFile(file.path)) return;
    this.#held -= file.size + 2 ** 16;
    this.#isSystemChanged = true;
  }

  /** Removes what lower layers have at or below one name in a folder. */
  #hide(folder: TreeNode | undefined, name: string): void {
    const node = folder?.children?.get(name);
    if (!node) return;
    for (const inner of node.children?.keys() ?? []) this.#hide(node, inner);
    if (node.file?.layer === this.sizes.length - 1 || node.children?.size) return;
    if (node.file) this.#forget(node.file);
    folder!.children!.delete(name);
  }

  #put(file: LayerFile): void {
    let node = this.#root;
    for (const name of file.path.split("/").filter(Boolean)) {
      node.children ??= new Map();
      node = node.children.getOrInsert(name, {});
    }
    const isFolder = file.type === TAR_TYPES.folder;
    if (node.file && !(isFolder && node.file.type === file.type)) this.#forget(node.file, file);
    node.file = file;
    if (isFolder) return;
    for (const child of node.children?.values() ?? []) for (const inner of filesUnder(child)) this.#forget(inner);
    node.children = undefined;
  }

  async #contentOf({ path, size, kind, body }: TarEntry, { what, hashes }: Reading): Promise<Noted> {
    if (kind !== "file") return {};
    const isBytecode = path.endsWith(".pyc");
    if (!isSystemFile(path)) return hashes || isBytecode ? await digest(body, isBytecode ? BYTECODE_HEADER : 0) : {};
    if (this.#held > LARGEST_FILES) throw new Failure(`pkg's files in ${what} are larger than the limit of 256 MiB`);
    const content = await readLimited(body, { limit: LARGEST_FILES, what: `${path} in ${what}` });
    this.#held += size + 2 ** 16;
    this.#isSystemChanged = true;
    return { content, hash: createHash("sha256").update(content).digest("base64") };
  }

  /** Reads an entry once, for both its content and the search. */
  async #read(entry: TarEntry, reading: Reading): Promise<Noted> {
    const next = reading.search?.start();
    if (!next) return await this.#contentOf(entry, reading);
    let secret = next(Buffer.from(`${entry.path}\0${entry.link ?? ""}\0`));
    const body = async function* (): AsyncGenerator<Uint8Array> {
      for await (const chunk of entry.body) {
        secret = next(chunk);
        yield chunk;
      }
    }();
    const content = await this.#contentOf({ ...entry, body }, reading);
    for await (const _ of body);
    return { ...content, secret };
  }

  async *#counted(chunks: AsyncIterable<Uint8Array>, signal: AbortSignal): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      signal.throwIfAborted();
      this.sizes[this.sizes.length - 1]! += chunk.length;
      yield chunk;
    }
  }

  /** Puts a layer on top, and tells whether it has changed any of the system's files. */
  async apply(archive: string, options: Reading): Promise<boolean> {
    const { what, signal } = options;
    const layer = this.sizes.push(0) - 1;
    this.#isSystemChanged = false;
    const tar = this.#counted(unpacked(Deno.openSync(archive).readable, { limit: LARGEST_LAYER, what }), signal);
    for await (const entry of entriesOf(tar, what)) {
      const { kind: _kind, body: _body, ...header } = entry;
      const { path, type, link } = header;
      // `.wh.NAME` deletes NAME, and `.wh..wh..opq` deletes all else in its folder.
      const deleted = /\/\.wh\.([^/]*)$/.exec(path)?.[1];
      if (deleted !== undefined) {
        const folder = this.#node(dirname(path));
        for (const name of deleted === ".wh..opq" ? folder?.children?.keys() ?? [] : [deleted]) {
          this.#hide(folder, name);
        }
      } else if (this.isComplete || isSystemFile(path) || this.has(path)) {
        const named = type === TAR_TYPES.hardLink ? this.get(link!) : undefined;
        this.#put({ layer, original: named?.original ?? named, ...header, ...await this.#read(entry, options) });
      }
    }
    return this.#isSystemChanged;
  }
}
