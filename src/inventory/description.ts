import { type Arch, parseArch } from "../core/arch.ts";
import { baseOf, type BuildRecord, buildRecordOf, type UsedParent } from "../plan/build_record.ts";
import { labelOf, LABELS } from "../core/labels.ts";
import { parseReference } from "../project/names.ts";
import type { Manifest } from "../registry/manifests.ts";
import { layersOf, type PublishedImage } from "../registry/snapshot.ts";
import type { Image, RunSettings } from "../tools/podman/images.ts";
import type { StoredImage } from "./built.ts";
import type { Contents } from "./inventory.ts";
import { Layout } from "./layout.ts";

/** An image as `audit` and `diff` see it, be it built, published or described by a file. */
export interface Description {
  /** Its name and tag. */
  readonly image: string;
  readonly arch?: Arch;
  readonly version?: string;
  /** Unset if only the image's config was read. */
  readonly contents?: Contents;
  /** Its layers as a registry sends them, where that is known. */
  readonly manifest?: Pick<Manifest, "layers">;
  /** The digests of its layers, uncompressed. */
  readonly layers?: readonly string[];
  readonly revision?: string;
  readonly record?: BuildRecord;
  /** Puts the image on this machine. A file cannot. */
  open?(options?: { isPacked: boolean }): Promise<Layout>;
  /** What only the image itself can tell, and a file cannot. */
  readonly config?: {
    readonly settings: RunSettings;
    /** Its name, and its ID or digest where that is known. */
    readonly parent?: Pick<UsedParent, "reference"> & Partial<UsedParent>;
  };
}

/** What an image's config and annotations say of it. */
function describeConfig(
  reference: string,
  { architecture, labels, annotations, settings }: Pick<Image, "architecture" | "labels" | "annotations" | "settings">,
): Description {
  const record = buildRecordOf(parseReference(reference).name, { annotations, labels });
  const [name, digest] = [annotations[LABELS.baseName], annotations[LABELS.baseDigest]];
  const parent = record ? baseOf(record) : name ? { reference: name, digest } : undefined;
  return {
    image: reference,
    arch: parseArch(architecture),
    version: labelOf(labels, "version"),
    revision: labelOf(labels, "revision"),
    record,
    config: { settings, parent },
  };
}

/** The same for an image in a registry. */
export function describePublished(reference: string, published: PublishedImage): Description {
  const { config: { architecture, config: settings }, manifest } = published;
  return {
    ...describeConfig(reference, { ...published, architecture, settings: settings ?? {} }),
    manifest,
    layers: layersOf(published),
    open: () => Layout.ofPublished(published, "to list its files"),
  };
}

/** The same for an image in a store. */
export function describeStored(reference: string, stored: StoredImage): Description {
  return {
    ...describeConfig(reference, stored.image),
    layers: stored.image.layers,
    open: (options) => Layout.ofStored(stored, options),
  };
}
