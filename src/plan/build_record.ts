import { maskSecrets } from "../core/secrets.ts";
import type { PkgRepository } from "../pkg/repositories.ts";
import type { Fingerprint } from "../project/inputs.ts";
import { labelOf, LABELS } from "./labels.ts";

const SECRET_NAME = /PASS|SECRET|TOKEN|CREDENTIAL|AUTH($|_)|(^|_)(API_?)?KEY($|_)/i;

/** An image that a build read. */
export interface UsedParent {
  /** As the Containerfile names it. */
  readonly reference: string;
  /** The digest of its config, which is the same in every store and registry. */
  readonly id: string;
  /** Unset for a parent that was published only after its child was built. */
  readonly digest?: string;
  /** The OCI name. */
  readonly architecture: string;
  /** Set for the image's base: how many of its layers came from it. */
  readonly layers?: number;
}

/** What an image was built from. It travels with the image, as an annotation. */
export interface BuildRecord {
  readonly version: 1;
  /** The image's `created` label, its name and its variant. A child that inherits the annotation has others. */
  readonly of: string;
  readonly source: Fingerprint;
  readonly args: Readonly<Record<string, string>>;
  readonly parents: readonly UsedParent[];
  /** Unset if they could not be read, or are too many for an annotation. */
  readonly packages?: OwnPackages;
}

/** The packages that an image installed itself, and the repositories that its pkg knows. */
export interface OwnPackages {
  readonly installed: readonly (readonly [name: string, version: string, repository: string])[];
  readonly repositories: readonly PkgRepository[];
}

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
    const record = JSON.parse(annotations?.[LABELS.buildRecord] ?? "") as BuildRecord;
    return record.version === 1 && record.of === identityOf(name, labels) && Array.isArray(record.parents)
      ? record
      : undefined;
  } catch {
    return undefined;
  }
}
