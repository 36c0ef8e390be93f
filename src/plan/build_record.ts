import * as z from "zod/mini";
import { repositoriesSchema } from "../project/schema/sbom_files.ts";
import { labelOf, LABELS } from "../core/labels.ts";

const usedParent = z.object({
  /** As the Containerfile names it, or `***` if the command line chose an image that is only copied from. */
  reference: z.string(),
  /** The digest of its config, which is the same in every store and registry. */
  id: z.string(),
  /** Unset for a parent that was published only after its child was built. */
  digest: z.optional(z.string()),
  /** The OCI name. */
  architecture: z.string(),
  /** Set for the image's base: how many of its layers came from it. */
  layers: z.optional(z.number()),
  /** Set if its pull failed, so that the build took the stored copy: when that was made. */
  storedCopyOf: z.optional(z.string()),
});

/** The name, version and repository of each. The last is empty for one from `pkg add`. */
const packageList = z.array(z.tuple([z.string(), z.string(), z.string()]));

const ownPackages = z.object({
  installed: packageList,
  /** Those of its parent, if it runs `pkg upgrade`. */
  inherited: z.optional(packageList),
  repositories: repositoriesSchema,
});

const recordedStage = z.object({
  name: z.string(),
  /** A hash of all that it was built from, apart from its base's patches. */
  key: z.string(),
  /** The digest of the config of the image that holds its results. */
  id: z.string(),
  /** The number in that image's tag. */
  slot: z.number(),
  /** The layers of the final image's base that it last ran on. Unset in a record of 2.3, whose stages are not reused. */
  ranOn: z.optional(z.array(z.string())),
  /** When it last ran. */
  built: z.string(),
  reused: z.boolean(),
});

const layerPlan = z.object({
  /** What `build.split_layers` was. */
  most: z.number(),
  /** The large packages and folders of each layer. Unset if the image could not be split. */
  large: z.optional(z.array(z.array(z.string()))),
  /** The number of layers among which all others are spread. */
  shared: z.optional(z.number()),
  /** When each layer last changed, in seconds since 1970, by a hash of its content. Unset in a record of 2.3. */
  times: z.optional(z.record(z.string(), z.number())),
});

const buildRecord = z.object({
  version: z.literal(1),
  /** The image's `created` label, its name and its variant. A child that inherits the annotation has others. */
  of: z.string(),
  source: z.object({ containerfile: z.string(), arguments: z.string(), files: z.string() }),
  /** A hash of the permissions in the checkout that built it. It never makes a published image outdated. */
  modes: z.optional(z.string()),
  args: z.record(z.string(), z.string()),
  /** The names of the arguments that the command line gave. Unset in a record of 2.1: see `migrations/records.ts`. */
  given: z.optional(z.array(z.string())),
  /** The `UPSTREAM_VERSION` that dbuild passed, as upstream spells it. */
  upstream: z.optional(z.string()),
  /** The time of the commit, in seconds since 1970. */
  committed: z.optional(z.number()),
  /** Whether files that the build used differed from that commit. */
  uncommitted: z.optional(z.boolean()),
  /** Set if it read files that git ignores: their hashes by folder, and the hash of all other files. */
  ignored: z.optional(z.object({ paths: z.record(z.string(), z.string()), rest: z.string() })),
  /** When it was built, if `build.max_age` needs that and `SOURCE_DATE_EPOCH` has set another time. */
  built: z.optional(z.string()),
  /** The paths that `ONBUILD` steps have taken from the project. */
  triggered: z.optional(z.array(z.string())),
  /** The architecture of the host that built it, if that was another. */
  builtOn: z.optional(z.string()),
  /** Some of its programs that are for another architecture, each with that architecture. */
  foreign: z.optional(z.array(z.string())),
  /** The names of the health checks that its project had. Unset in a record from before 3.0. */
  healthchecks: z.optional(z.array(z.string())),
  /** Where its build has found secrets. An image that has any is never published. */
  leaks: z.optional(z.array(z.string())),
  /** How its checkout was not the project's source, and what to do. An image that has any is never published. */
  faults: z.optional(z.array(z.string())),
  parents: z.array(usedParent),
  stages: z.optional(z.array(recordedStage)),
  split: z.optional(layerPlan),
  /** Unset if they could not be read, or are too many for an annotation. */
  packages: z.optional(ownPackages),
});

/** An image that a build read. */
export type UsedParent = z.output<typeof usedParent>;

/** The packages that an image installed itself, and the repositories that its pkg knows. */
export type OwnPackages = z.output<typeof ownPackages>;

/** A builder stage whose results are kept for later builds. */
export type RecordedStage = z.output<typeof recordedStage>;

/** How an image's own files are grouped into layers. */
export type LayerPlan = z.output<typeof layerPlan>;

/** What an image was built from. It travels with the image, as an annotation. */
export type BuildRecord = z.output<typeof buildRecord>;

/** The parent on whose layers an image is built, if it has one. */
export function baseOf({ parents }: Pick<BuildRecord, "parents">): UsedParent | undefined {
  return parents.find(({ layers }) => layers !== undefined);
}

/** The value of a record's `of`. */
export function identityOf(name: string, labels: Readonly<Record<string, string>>): string {
  return [name, labelOf(labels, "variant"), labelOf(labels, "created")].join(" ");
}

/** The record of an image of this name; undefined if it was built by another tool or an older release. */
export function buildRecordOf(
  name: string,
  { annotations, labels }: { annotations?: Readonly<Record<string, string>>; labels: Readonly<Record<string, string>> },
): BuildRecord | undefined {
  try {
    const record = buildRecord.parse(JSON.parse(annotations?.[LABELS.buildRecord] ?? ""));
    return record.of === identityOf(name, labels) ? record : undefined;
  } catch {
    return undefined;
  }
}

/** The names of the stages that an image's build took from an earlier release. */
export function reusedStages(name: string, image: Parameters<typeof buildRecordOf>[1]): string[] {
  return (buildRecordOf(name, image)?.stages ?? []).filter(({ reused }) => reused).map(({ name }) => name);
}
