import { type Arch, parseArch } from "../core/arch.ts";
import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { labelOf } from "../core/labels.ts";
import { unique } from "../core/text.ts";
import { listAttachments, type Listing } from "./attachments.ts";
import type { RegistryClient } from "./client.ts";
import type { Manifest } from "./manifests.ts";
import type { ImageConfig } from "./schemas.ts";

/** An image that a registry holds. */
export interface PublishedImage {
  readonly client: RegistryClient;
  readonly manifest: Manifest;
  readonly config: ImageConfig;
  readonly arch: Arch;
  /** That of its app, from its label. */
  readonly version?: string;
  readonly labels: Readonly<Record<string, string>>;
  readonly annotations: Readonly<Record<string, string>>;
  /** The tag or digest under which it was found. */
  readonly foundAt: string;
  /** Whether that holds a list, of which it is an entry. */
  readonly isListed: boolean;
}

/** What a tag holds. The images of a list are those that still exist. */
export interface TagContent {
  readonly manifest: Manifest;
  readonly images: readonly PublishedImage[];
}

/** The digests of an image's layers, uncompressed. */
export function layersOf({ config }: PublishedImage): readonly string[] {
  return config.rootfs?.diff_ids ?? [];
}

/** A repository at one moment: each tag and each list of attachments is asked for once. To look again, take a new snapshot. */
export class Snapshot {
  readonly #manifests = new Memo<Promise<Manifest | undefined>>();
  readonly #listings = new Memo<Promise<Listing>>();

  constructor(readonly client: RegistryClient) {}

  manifest(at: string): Promise<Manifest | undefined> {
    return this.#manifests.get(at, async () => {
      const manifest = await this.client.manifest(at);
      if (manifest) this.#manifests.get(manifest.digest, () => Promise.resolve(manifest));
      return manifest;
    });
  }

  attachments(digest: string): Promise<Listing> {
    return this.#listings.get(digest, () => listAttachments(this.client, digest));
  }

  /** The image of one architecture under a tag or digest. Of a list with several systems, FreeBSD's image counts. */
  async image(at: string, arch: Arch): Promise<PublishedImage | undefined> {
    const top = await this.manifest(at);
    const entries = top?.manifests?.filter(({ platform }) => parseArch(platform?.architecture ?? "") === arch);
    const entry = entries?.find(({ platform }) => platform?.os === "freebsd") ?? entries?.[0];
    const manifest = entries ? entry && await this.manifest(entry.digest) : top;
    if (!manifest) return undefined;
    const { client } = this;
    const config = await client.config(manifest);
    // The config decides, not the tag's name: older tools put images under the wrong suffix.
    if (parseArch(config.architecture) !== arch) return undefined;
    const labels = config.config?.Labels ?? {};
    const version = labelOf(labels, "version");
    const { annotations = {} } = manifest;
    return { client, manifest, config, arch, version, labels, annotations, foundAt: at, isListed: !!entries };
  }

  /** All that a tag holds. */
  async content(tag: string): Promise<TagContent | undefined> {
    const manifest = await this.manifest(tag);
    if (!manifest) return undefined;
    const names = manifest.manifests?.map(({ platform }) => platform?.architecture ?? "") ??
      [(await this.client.config(manifest)).architecture];
    const images = await allFinished(
      unique(names.flatMap((name) => parseArch(name) ?? [])).map((arch) => this.image(tag, arch)),
    );
    return { manifest, images: images.filter((image) => image !== undefined) };
  }
}
