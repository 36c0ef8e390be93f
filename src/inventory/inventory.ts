import type { Arch } from "../core/arch.ts";
import { unique } from "../core/text.ts";
import type { Installed } from "../pkg/database.ts";
import type { PkgRepository } from "../pkg/repositories.ts";
import type { Scan } from "../tools/trivy.ts";

/** One installed package. Only a FreeBSD package has an origin. */
export interface Package extends Partial<Omit<Installed, "abi">> {
  readonly name: string;
  readonly purl?: string;
  readonly licenses: readonly string[];
  /** Whether the parent image has the same version of it. Unset when that is not known. */
  readonly isFromParent?: boolean;
}

/** What an image holds, as far as it is known. */
export interface Contents {
  /** Empty when the image has no package database. */
  readonly freebsd: readonly Package[];
  /** The entries of an SBOM file whose name or version no FreeBSD package can have. */
  readonly mangled?: readonly string[];
  /** Unset when the image has not been searched for them. */
  readonly application?: readonly Package[];
  /** Set if the search could not name all Java archives. */
  readonly lacksJava?: boolean;
  /** The base system, under the name that advisories use for it, and with the version that `freebsd-version` prints. */
  readonly baseSystem?: Package;
  /** Where the image's pkg looks for packages. */
  readonly repositories?: readonly PkgRepository[];
  /** In bytes, unpacked. */
  readonly size?: number;
}

/** All that an SBOM says of an image, in no particular format. */
export interface Sbom extends Contents {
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
  readonly application: readonly Package[];
  /** Why the lists may lack something. */
  readonly gaps: readonly string[];
}

/** The names of the CycloneDX properties that dbuild writes. */
export const PROPERTIES = {
  image: "dbuild:image",
  imageId: "dbuild:image-id",
  source: "dbuild:source",
  arch: "dbuild:arch",
  size: "dbuild:size",
  caveat: "dbuild:freebsd-cve-caveat",
  gap: "dbuild:incomplete",
  release: "dbuild:freebsd-version",
  releaseFromParent: "dbuild:freebsd-version-from-parent",
  repositories: "dbuild:pkg-repositories",
  origin: "dbuild:freebsd-origin",
  repository: "dbuild:pkg-repository",
  fromParent: "dbuild:from-parent",
} as const;

/** Starts the gap of an image that was not searched for application packages. */
export const NO_APPLICATIONS = "application packages are missing";

/** The purl type of each list of application packages in the `daemonless` format. */
export const PURL_TYPES: Readonly<Record<string, string>> = {
  dotnet: "nuget",
  go: "golang",
  java: "maven",
  node: "npm",
  php: "composer",
  python: "pypi",
  ruby: "gem",
  rust: "cargo",
};

/** The base system of a release, such as `15.0-RELEASE-p1`. */
export function baseSystemOf(release: string | undefined, isFromParent?: boolean): Package | undefined {
  return release ? { name: "FreeBSD", version: release, licenses: [], isFromParent } : undefined;
}

/** One entry for each package and version, however many copies the image holds. */
function distinct(packages: readonly Package[]): Package[] {
  const copies = Map.groupBy(packages, ({ purl, name, version }) => purl ?? `${name}@${version}`);
  return [...copies].sort(([a], [b]) => a < b ? -1 : 1)
    .map(([, same]) => ({ ...same[0]!, licenses: unique(same.flatMap(({ licenses }) => licenses)) }));
}

/** What a scan adds to an image's contents. */
export function scannedContents(scan: Scan | undefined): Pick<Contents, "application" | "lacksJava"> {
  return scan ? { application: distinct(scan.packages), lacksJava: scan.java !== "all" } : {};
}

/** Marks each FreeBSD package, and the base system, by whether the parent image has the same. */
export function withParent(contents: Contents, parent: Contents): Contents {
  const versions = new Map(parent.freebsd.map(({ name, version }) => [name, version]));
  const release = contents.baseSystem?.version;
  return {
    ...contents,
    freebsd: contents.freebsd.map((item) => ({ ...item, isFromParent: versions.get(item.name) === item.version })),
    baseSystem: baseSystemOf(release, release === parent.baseSystem?.version),
  };
}

/** Each dependency between FreeBSD packages. One that is not installed is left out. */
export function dependenciesOf({ freebsd }: Sbom): Map<Package, Package[]> {
  const byName = new Map(freebsd.map((item) => [item.name, item]));
  return new Map(freebsd.map((item) => [item, (item.dependsOn ?? []).flatMap((name) => byName.get(name) ?? [])]));
}
