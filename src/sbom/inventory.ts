import type { Arch } from "../core/arch.ts";

/** One installed package. */
export interface Package {
  readonly name: string;
  readonly version?: string;
  readonly purl?: string;
  readonly licenses: readonly string[];
  /** Whether any one of its licences may be chosen. Otherwise all of them apply. */
  readonly hasLicenseChoice?: boolean;
  /** The port that a FreeBSD package comes from. Only those have one. */
  readonly origin?: string;
  /** The names of the FreeBSD packages that it needs. */
  readonly dependsOn?: readonly string[];
}

/** All that an SBOM says of an image, in no particular format. */
export interface Inventory {
  readonly name: string;
  readonly repository: string;
  /** The tag under which it is pushed. */
  readonly tag: string;
  readonly arch: Arch;
  readonly imageId: string;
  /** The registry's digest, once the image is pushed. */
  readonly digest?: string;
  readonly version?: string;
  /** The Containerfile's ending, or `upstream`. */
  readonly source: string;
  readonly generated: string;
  readonly freebsd: readonly Package[];
  readonly application: readonly Package[];
  /** Why the lists may lack something. */
  readonly gaps: readonly string[];
}

/** Each dependency between FreeBSD packages. One that is not installed is left out. */
export function dependenciesOf({ freebsd }: Inventory): Map<Package, Package[]> {
  const byName = new Map(freebsd.map((item) => [item.name, item]));
  return new Map(freebsd.map((item) => [item, (item.dependsOn ?? []).flatMap((name) => byName.get(name) ?? [])]));
}
