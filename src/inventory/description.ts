import { type Arch, parseArch } from "../core/arch.ts";
import { baseOf, buildRecordOf } from "../plan/build_record.ts";
import { labelOf, LABELS } from "../plan/labels.ts";
import { parseReference } from "../project/names.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import type { Image, RunSettings } from "../tools/podman/images.ts";
import type { Contents } from "./inventory.ts";

/** An image as `audit` and `diff` see it, be it built, published or described by a file. */
export interface Description {
  /** Its name and tag. */
  readonly image: string;
  readonly arch?: Arch;
  readonly version?: string;
  /** Unset if only the image's config was read. */
  readonly contents?: Contents;
  /** What only the image itself can tell, and a file cannot. */
  readonly config?: {
    readonly settings: RunSettings;
    /** Its name, and its ID or digest where that is known. */
    readonly parent?: {
      readonly reference: string;
      readonly id?: string;
      readonly digest?: string;
      readonly layers?: number;
    };
  };
}

/** What an image's config and annotations say of it. */
export function describeConfig(
  reference: string,
  { architecture, labels, annotations = {}, settings }:
    & Pick<Image, "architecture" | "labels" | "settings">
    & Partial<Pick<Image, "annotations">>,
): Description {
  const record = buildRecordOf(parseReference(reference).name, { annotations, labels });
  const [name, digest] = [annotations[LABELS.baseName], annotations[LABELS.baseDigest]];
  const parent = record ? baseOf(record) : name ? { reference: name, digest } : undefined;
  return {
    image: reference,
    arch: parseArch(architecture),
    version: labelOf(labels, "version"),
    config: { settings, parent },
  };
}

/** The same for an image in a registry. */
export function describePublished(
  reference: string,
  { config, labels, annotations }: PublishedImage,
): Description {
  return describeConfig(reference, {
    architecture: config.architecture,
    labels,
    annotations,
    settings: config.config ?? {},
  });
}
