import { type Inventory, PURL_TYPES } from "../inventory/inventory.ts";

/** The inventory in the `daemonless` format, which existing workflows merge into a repo's sbom.json. */
export function daemonlessSummary(inventory: Inventory): object {
  const packages: Record<string, object[]> = {
    freebsd: inventory.freebsd.map(({ name, version, licenses }) => ({
      name,
      version,
      ...(licenses.length > 0 && { licenses }),
    })),
  };
  for (const [list, type] of Object.entries(PURL_TYPES)) {
    packages[list] = inventory.application.filter(({ purl }) => purl?.startsWith(`pkg:${type}/`))
      .map(({ name, version = "", purl }) => ({ name, version, purl }));
  }
  const counts = Object.entries(packages).map(([list, items]) => [list, items.length] as const);
  return {
    image: inventory.name,
    tag: inventory.tag,
    arch: inventory.arch,
    app_version: inventory.version ?? "unknown",
    ...(inventory.baseSystem && { freebsd_version: inventory.baseSystem.version }),
    source: inventory.source,
    generated: inventory.generated,
    ...(inventory.gaps.length > 0 && { incomplete: inventory.gaps }),
    packages,
    summary: { ...Object.fromEntries(counts), total: counts.reduce((sum, [, count]) => sum + count, 0) },
  };
}
