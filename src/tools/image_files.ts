import { dirname, join } from "node:path";
import { listDir, resolveInRoot } from "../core/files.ts";
import { readLimited } from "../core/http.ts";
import { isRoot, which } from "../core/system.ts";
import { mountImage } from "./buildah.ts";
import { ImageTree } from "./image_tree.ts";
import { Container } from "./podman/containers.ts";
import type { Engine } from "./podman/engine.ts";
import { unpackRootfs } from "./tar.ts";

/** An image's files, read without running it, whatever its architecture and wherever it lives. */
export class ImageFiles implements AsyncDisposable {
  readonly #cleanup = new AsyncDisposableStack();
  readonly #mountable: boolean;
  #mount?: Promise<string>;
  #container?: Promise<Container>;

  constructor(private readonly engine: Engine, private readonly id: string) {
    this.#mountable = !engine.connection && !engine.rootless && which("buildah") !== undefined;
  }

  /** The folder at which it is mounted. */
  #mounted(): Promise<string> {
    return this.#mount ??= mountImage(this.engine, this.id).then((mount) => this.#cleanup.use(mount).path);
  }

  #created(): Promise<Container> {
    return this.#container ??= (async () => {
      const container = this.#cleanup.use(new Container(this.engine));
      await container.create(this.id);
      return container;
    })();
  }

  /** A regular file's content, or undefined when the image has none at that path. */
  async read(path: string): Promise<Uint8Array | undefined> {
    // A mount is several times faster than `podman cp`, but only root can look into it.
    if (this.isOpen) {
      const file = resolveInRoot(await this.#mounted(), path);
      return file && Deno.lstatSync(file).isFile ? Deno.readFileSync(file) : undefined;
    }
    for await (const { kind, body } of (await this.#created()).entriesAt(path)) {
      return kind === "file" ? await readLimited(body, { limit: Infinity, what: path }) : undefined;
    }
    return undefined;
  }

  /** The regular files directly in a folder, by name. */
  async readFolder(path: string): Promise<Map<string, Uint8Array>> {
    const files = new Map<string, Uint8Array>();
    if (this.isOpen) {
      const dir = resolveInRoot(await this.#mounted(), path);
      for (const name of dir ? listDir(dir) : []) {
        const content = await this.read(join(path, name));
        if (content) files.set(name, content);
      }
      return files;
    }
    for await (const { path: member, kind, body } of (await this.#created()).entriesAt(path)) {
      const [, , name, deeper] = member.split("/");
      if (kind === "file" && name && !deeper) {
        files.set(name, await readLimited(body, { limit: Infinity, what: member }));
      }
    }
    return files;
  }

  /** Whether this process can look at all of its files without copying them. */
  get isOpen(): boolean {
    return this.#mountable && isRoot();
  }

  /** The whole tree as a folder on this machine, readable with the engine's privilege. */
  async folder(): Promise<string> {
    if (this.#mountable) return await this.#mounted();
    const archive = await this.#exported();
    const into = join(dirname(archive), "rootfs");
    Deno.mkdirSync(into);
    await unpackRootfs(archive, { into, signal: this.engine.session.signal });
    return into;
  }

  /** Every path with its mode and owner, which an unpacked copy would lose. */
  async tree(): Promise<ImageTree> {
    return this.isOpen ? ImageTree.ofFolder(await this.#mounted()) : ImageTree.ofArchive(await this.#exported());
  }

  async #exported(): Promise<string> {
    const scratch = this.engine.session.workspace.folder("export");
    this.#cleanup.defer(() => Deno.remove(scratch, { recursive: true }));
    const archive = join(scratch, "rootfs.tar");
    await (await this.#created()).export(archive);
    return archive;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#cleanup.disposeAsync();
  }
}
