import { sumOf } from "../core/text.ts";
import { PURL_TYPES, type Sbom } from "../inventory/inventory.ts";

/** The SBOM in the `daemonless` format, which existing workflows merge into a repo's sbom.json. */
export function daemonlessSummary(sbom: Sbom): object {
  const packages: Record<string, object[]> = {
    freebsd: sbom.freebsd.map(({ name, version, licenses }) => ({
      name,
      version,
      ...(licenses.length > 0 && { licenses }),
    })),
  };
  for (const [list, type] of Object.entries(PURL_TYPES)) {
    packages[list] = sbom.application.filter(({ purl }) => purl?.startsWith(`pkg:${type}/`))
      .map(({ name, version = "", purl }) => ({ name, version, purl }));
  }
  const counts = Object.fromEntries(Object.entries(packages).map(([list, items]) => [list, items.length]));
  return {
    image: sbom.name,
    tag: sbom.tag,
    arch: sbom.arch,
    app_version: sbom.version ?? "unknown",
    ...(sbom.baseSystem && { freebsd_version: sbom.baseSystem.version }),
    source: sbom.source,
    generated: sbom.generated,
    ...(sbom.gaps.length > 0 && { incomplete: sbom.gaps }),
    packages,
    summary: { ...counts, total: sumOf(Object.values(counts)) },
  };
}
