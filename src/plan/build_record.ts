import * as z from "zod/mini";
import { maskSecrets } from "../core/secrets.ts";
import { repositoriesSchema } from "../project/schema/sbom_files.ts";
import { labelOf, LABELS } from "./labels.ts";

const SECRET_NAME = /PASS|SECRET|TOKEN|CREDENTIAL|AUTH($|_)|(^|_)(API_?)?KEY($|_)/i;

const usedParent = z.object({
  /** As the Containerfile names it. */
  reference: z.string(),
  /** The digest of its config, which is the same in every store and registry. */
  id: z.string(),
  /** Unset for a parent that was published only after its child was built. */
  digest: z.optional(z.string()),
  /** The OCI name. */
  architecture: z.string(),
  /** Set for the image's base: how many of its layers came from it. */
  layers: z.optional(z.number()),
});

const ownPackages = z.object({
  /** The name, version and repository of each. */
  installed: z.array(z.tuple([z.string(), z.string(), z.string()])),
  repositories: repositoriesSchema,
});

const buildRecord = z.object({
  version: z.literal(1),
  /** The image's `created` label, its name and its variant. A child that inherits the annotation has others. */
  of: z.string(),
  source: z.object({ containerfile: z.string(), arguments: z.string(), files: z.string() }),
  args: z.record(z.string(), z.string()),
  parents: z.array(usedParent),
  /** Unset if they could not be read, or are too many for an annotation. */
  packages: z.optional(ownPackages),
});

/** An image that a build read. */
export type UsedParent = z.output<typeof usedParent>;

/** The packages that an image installed itself, and the repositories that its pkg knows. */
export type OwnPackages = z.output<typeof ownPackages>;

/** What an image was built from. It travels with the image, as an annotation. */
export type BuildRecord = z.output<typeof buildRecord>;

/** Build arguments without those that look like secrets, and without passwords in addresses. */
export function withoutSecrets(args: Readonly<Record<string, string>>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(args).map(([name, value]) => [
      name,
      SECRET_NAME.test(name) ? "***" : maskSecrets(value).replace(/(?<=:\/\/)[^/\s]*@/g, "***@"),
    ]),
  );
}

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
