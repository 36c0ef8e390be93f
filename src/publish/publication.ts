import { labelOf } from "../plan/labels.ts";
import type { Variant } from "../project/variants.ts";
import type { Attachment } from "../registry/attachments.ts";
import type { Manifest } from "../registry/manifests.ts";
import type { Release } from "./release.ts";

/** An image or a manifest list, and the tags that it is to get. The steps fill in what they learn. */
export interface Parcel {
  /** Its name in messages. */
  readonly label: string;
  tags: readonly string[];
  readonly version?: string;
  /** Set for a list. */
  readonly variant?: Variant;
  /** Set for an image that an engine holds. A list has its manifest from the start. */
  readonly release?: Release;
  digest?: string;
  manifest?: Manifest;
  attachments?: readonly Attachment[];
}

/** All that one command publishes. */
export interface Publication {
  readonly parcels: Parcel[];
  /** Makes the manifest lists, once the images have their digests. */
  lists?(images: readonly Parcel[]): Promise<Parcel[]>;
  /** Makes the documents to attach to an image, once it has its digest. */
  describe?(release: Release, digest: string): Promise<Attachment[]>;
}

/** The parcel of a built image. */
export function imageParcel(release: Release): Parcel {
  const { target: { label }, tags, bareTags, image } = release;
  return { label, tags: [...tags, ...bareTags], version: labelOf(image.labels, "version"), release };
}
