// An image as files on this machine, from which its layers can be read.

import { join } from "node:path";
import { Failure } from "../core/errors.ts";
import { remove } from "../core/files.ts";
import { log } from "../core/log.ts";
import type { Session } from "../core/session.ts";
import { formatSize, shortDigest } from "../core/text.ts";
import { describeManifest, downloadSize, hexOf, type Manifest, parseManifest } from "../registry/manifests.ts";
import type { Descriptor } from "../registry/schemas.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import { saveImage } from "../tools/podman/images.ts";
import { referenceTo } from "../tools/skopeo.ts";
import type { StoredImage } from "./built.ts";
import { LayeredFiles } from "./layers.ts";

const LARGEST_IMAGE = 32 * 2 ** 30;

/** One step of an image's history. */
export interface HistoryStep {
  readonly created?: string;
  readonly created_by?: string;
  readonly comment?: string;
  readonly empty_layer?: boolean;
}

/** An image's whole config, of which only these parts are read. */
export interface FullConfig {
  readonly created?: string;
  readonly rootfs: { readonly type: string; readonly diff_ids: readonly string[] };
  readonly history?: readonly HistoryStep[];
}

/** An OCI layout with one image, in a folder that goes when it is disposed. */
export class Layout implements Disposable {
  readonly dir: string;

  private constructor(readonly what: string, private readonly session: Session) {
    this.dir = session.workspace.folder("image");
    // Made by us, so that we can still remove what root writes into it.
    Deno.mkdirSync(join(this.dir, "blobs/sha256"), { recursive: true });
  }

  async #filled(fill: () => Promise<void>): Promise<Layout> {
    using cleanup = new DisposableStack();
    cleanup.use(this);
    await fill();
    cleanup.move();
    return this;
  }

  /** Writes out an image of a store. With `isPacked`, its layers are as a push would send them. */
  static ofStored({ engine, image: { id } }: StoredImage, { isPacked = false } = {}): Promise<Layout> {
    const layout = new Layout(`the image ${id.slice(0, 12)}`, engine.session);
    return layout.#filled(() => saveImage(engine, { id, dir: layout.dir, isPacked }));
  }

  /** Downloads a published image. `purpose` ends the sentence that says so. */
  static ofPublished({ client, manifest }: PublishedImage, purpose: string): Promise<Layout> {
    const what = referenceTo(client.repository, manifest.digest);
    const size = downloadSize({}, manifest);
    if (!(size <= LARGEST_IMAGE)) throw new Failure(`${what} is larger than the limit of 32 GiB`);
    const shown = referenceTo(client.repository, shortDigest(manifest.digest));
    log.info(`fetching ${shown} (${formatSize(size)}) ${purpose}`);
    const layout = new Layout(what, client.session);
    return layout.#filled(async () => {
      await client.use((access) => access.saveLayers(manifest, join(layout.dir, "blobs/sha256")));
      layout.setImage(manifest, { config: await client.blob(manifest.config!, manifest) });
    });
  }

  /** The file of a blob. */
  pathOf(digest: string): string {
    return join(this.dir, "blobs/sha256", hexOf(digest));
  }

  get manifest(): Manifest {
    const [{ digest }] = parseManifest(Deno.readTextFileSync(join(this.dir, "index.json"))).manifests as [Descriptor];
    return parseManifest(Deno.readTextFileSync(this.pathOf(digest)));
  }

  get config(): FullConfig {
    return JSON.parse(Deno.readTextFileSync(this.pathOf(this.manifest.config!.digest))) as FullConfig;
  }

  /** The files of its layers, lowest first. */
  get layers(): string[] {
    return (this.manifest.layers ?? []).map(({ digest }) => this.pathOf(digest));
  }

  /** Makes an image, whose layers are already here, the layout's only one. */
  setImage(manifest: Manifest, { config, name }: { config: string; name?: string }): void {
    const annotations = name ? { "org.opencontainers.image.ref.name": name } : undefined;
    const index = { schemaVersion: 2, manifests: [{ ...describeManifest(manifest), annotations }] };
    const files = {
      [this.pathOf(manifest.digest)]: manifest.text,
      [this.pathOf(manifest.config!.digest)]: config,
      [join(this.dir, "oci-layout")]: '{"imageLayoutVersion": "1.0.0"}',
      [join(this.dir, "index.json")]: JSON.stringify(index),
    };
    for (const [path, text] of Object.entries(files)) {
      // It may be root's.
      remove(path);
      Deno.writeTextFileSync(path, text);
    }
  }

  /** Reads all of its files, with the hashes of their content. */
  async files(): Promise<LayeredFiles> {
    const files = new LayeredFiles(true);
    for (const layer of this.layers) {
      await files.apply(layer, { what: this.what, signal: this.session.signal, hashes: true });
    }
    return files;
  }

  [Symbol.dispose](): void {
    remove(this.dir);
  }
}
