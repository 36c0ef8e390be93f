import { type Arch, ociArch } from "../core/arch.ts";
import type { Problem } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import type { Project } from "../project/project.ts";
import type { Variant } from "../project/variants.ts";

const PLACEHOLDER = "{version}";

// What jq, curl, pkg and shells leave behind when the lookup of a version fails.
const FAILED_LOOKUPS = [
  /^(v|v?(nil|none|unknown|nan|n\/a|true|false))$/i,
  /(^|[^a-z])v?(null|undefined)($|[^a-z])/i,
  /^[<{[]|^""$|\$[{(A-Za-z_]/,
  /\b(error|fatal|failed|failure|usage|denied|forbidden|unauthorized|exceeded|cannot|traceback)\b/i,
  /\b(not found|no such|no packages?|rate limit|too many requests|bad (credentials|gateway)|unavailable|moved permanently)\b/i,
];

/** Whether text that should be a version is what a failed lookup leaves, such as `null` or an error page. */
export function isFailedLookup(version: string): boolean {
  return FAILED_LOOKUPS.some((pattern) => pattern.test(version));
}

/** Makes a version fit for a tag: no leading `v`, and `_` for each illegal character. */
export function versionTag(version: string): string {
  return version.replace(/^v+(?=\d)/, "").replace(/[^\w.-]/gu, "_").replace(/^[.-]/, "_");
}

/** The tags of a variant that do not depend on its version. */
export function fixedTags({ tag, aliases }: Variant): string[] {
  return unique([tag, ...aliases.filter((alias) => !alias.includes(PLACEHOLDER))]);
}

function tagOfVersion({ tag }: Variant, version: string): string {
  return tag === "latest" ? version : `${version}-${tag}`;
}

function tagsAt(variant: Variant, version: string): string[] {
  const { tag, aliases, joins } = variant;
  if (joins) return [tag];
  const filled = aliases.map((alias) => alias.replaceAll(PLACEHOLDER, () => version));
  return unique([tag, ...filled, tagOfVersion(variant, version)]);
}

/** All tags of a variant, before any architecture suffix: its own, its aliases, and the version's if there is one. */
export function releaseTags(variant: Variant, version?: string): string[] {
  return version ? tagsAt(variant, versionTag(version)) : fixedTags(variant);
}

/** The one of those that always names this version, whatever the aliases are. Without one, it is the variant's own. */
export function releaseTag(variant: Variant, version?: string): string {
  return version && !variant.joins ? tagOfVersion(variant, versionTag(version)) : variant.tag;
}

/** How well a tag fits one of a variant's version tags: 0 if not at all, and more for each letter beside the version. */
export function versionTagFit(variant: Variant, tag: string): number {
  const patterns = previewTags(variant).map((pattern) => pattern.split("<version>")).filter(({ length }) => length > 1);
  const fits = patterns.filter((parts) =>
    new RegExp(`^${parts.map(RegExp.escape).join("[\\w.-]*\\d[\\w.-]*")}$`).test(tag)
  );
  return Math.max(0, ...fits.map((parts) => parts.join("").length + 1));
}

/** The same tags for a reader, with `<version>` where the version will stand. */
export function previewTags(variant: Variant): string[] {
  return variant.auto_version === false ? fixedTags(variant) : tagsAt(variant, "<version>");
}

/** What follows a tag of one architecture. Only amd64 goes without, and only where it is alone. */
export function archSuffix(arch: Arch, { architectures, isLinux }: Pick<Project, "architectures" | "isLinux">): string {
  if (isLinux) return `-${ociArch(arch)}`;
  return arch === "amd64" && architectures.length === 1 && architectures[0] === "amd64" ? "" : `-${arch}`;
}

/** Every tag that two variants both claim. */
export function tagCollisions(claims: readonly { variant: Variant; tags: readonly string[] }[]): Problem[] {
  const owners = new Map<string, Variant>();
  const collisions = new Map<string, Problem>();
  for (const { variant, tags } of claims) {
    for (const tag of tags) {
      const owner = owners.getOrInsert(tag, variant);
      if (owner === variant) continue;
      const message = `the variants ${owner.tag} and ${variant.tag} both claim the tag ${tag}; rename one`;
      collisions.set(message, { message, location: variant.location });
    }
  }
  return [...collisions.values()];
}

/** Whether two images have one version, or both have none. */
export function isSameVersion(a: { version?: string }, b: { version?: string }): boolean {
  return versionTag(a.version ?? "") === versionTag(b.version ?? "");
}

/** The series of versions that a tag names: `8.6` for `8.6-pkg-latest` and for `v8.6`. */
export function seriesOf(tag: string): string | undefined {
  return /^v?(\d+(?:\.\d+)*)(?:\.x)?(?:$|[-_])/.exec(tag)?.[1];
}

/** Whether a version belongs to a series, as `8.6.5_1` does to `8.6`, and `8.60` does not. */
export function isInSeries(version: string, series: string): boolean {
  return `${/\d+(\.\d+)*/.exec(version)?.[0]}.`.startsWith(`${series}.`);
}
