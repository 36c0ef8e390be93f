import { formatSize, unique } from "../core/text.ts";
import type { Difference, Pair, SettingChange } from "../diff/compare.ts";
import type { Description } from "../inventory/description.ts";
import type { Vulnerability } from "../inventory/vulnerabilities.ts";
import { type Block, type Cell, withContent } from "../core/blocks.ts";

const SETTING_NAMES = {
  port: "Port",
  volume: "Volume",
  env: "Variable",
  user: "User",
  entrypoint: "Entrypoint",
  command: "Command",
};
const CHANGES = ["upgraded", "downgraded", "changed", "added", "removed"] as const;

function pairOf<T>({ before, after }: Difference, pick: (side: Description) => T | undefined): Pair<T> {
  return { from: (before && pick(before)) ?? null, to: (after && pick(after)) ?? null };
}

function arrow({ from, to }: Pair<string>): string {
  if (from === null || to === null) return from ?? to ?? "";
  return from === to ? `${to} (unchanged)` : `${from} → ${to}`;
}

function fact(name: string, { from, to }: Pair<string>, { before, after }: Partial<Difference>): string[] {
  if (from === null && to === null) return [];
  return [`${name}: ${arrow({ from: from ?? (before ? "unknown" : null), to: to ?? (after ? "unknown" : null) })}`];
}

function settingLine({ setting, name, from, to }: SettingChange): string {
  const verb = from === null ? " added" : to === null ? " removed" : "";
  return `${SETTING_NAMES[setting]}${name ? ` ${name}` : ""}${verb}: ${arrow({ from, to })}`;
}

function titled(title: string, items: readonly Cell[]): Block[] {
  return items.length > 0 ? [{ text: `${title}:` }, { items }] : [];
}

function advisoryLine({ package: { name }, topic, cves, url }: Vulnerability): Cell {
  return { text: `${name}: ${topic}${cves.length > 0 ? ` (${cves.join(", ")})` : ""}`, href: url };
}

function headingOf({ before, after }: Difference): string {
  if (before && after && before.image !== after.image) return `${before.image} → ${after.image}`;
  const { image, arch = "amd64" } = after ?? before!;
  return arch === "amd64" ? image : `${image} (${arch})`;
}

/** Says that nothing has changed only of the packages that both sides list. */
function unchangedPackages({ before, after, packages, isComplete: { freebsd, application } }: Difference): Block[] {
  if (!before || !after || packages.length > 0) return [];
  if (freebsd) return [{ text: `No ${application ? "" : "FreeBSD "}package has changed.` }];
  return application && after.contents?.application?.length ? [{ text: "No application package has changed." }] : [];
}

/** A difference for people to read, in the order of release notes. */
export function diffBlocks(difference: Difference): Block[] {
  const { before, after, packages, advisories, settings, sources, download, files, notes } = difference;
  const sizes = pairOf(
    difference,
    ({ contents }) => contents?.size === undefined ? undefined : formatSize(contents.size),
  );
  return withContent([
    { heading: headingOf(difference) },
    !before && { text: "There is no earlier image: nothing is published yet." },
    !after && { text: "This image is gone." },
    {
      items: [
        ...fact("Version", pairOf(difference, ({ version }) => version), difference),
        // Without an attached SBOM, the earlier size is never known.
        ...fact("Size", sizes, { after }),
        ...download === undefined ? [] : [`Update downloads: ${formatSize(download)}`],
        ...fact("Commit", pairOf(difference, ({ revision }) => revision?.slice(0, 12)), difference),
        ...fact("Parent", difference.parent, difference),
        ...fact("FreeBSD", pairOf(difference, ({ contents }) => contents?.baseSystem?.version), difference),
      ],
    },
    ...titled("Advisories fixed", advisories?.fixed.map(advisoryLine) ?? []),
    ...titled("New advisories", advisories?.new.map(advisoryLine) ?? []),
    ...titled("Sources changed", sources),
    ...titled("Settings", settings.map(settingLine)),
    ...CHANGES.flatMap((kind) =>
      titled(
        `Packages ${kind}`,
        packages.filter(({ change }) => change === kind)
          .map((item) => `${item.name}${item.ecosystem === "freebsd" ? "" : ` (${item.ecosystem})`} ${arrow(item)}`),
      )
    ),
    ...unchangedPackages(difference),
    files?.length === 0 && { text: "No file has changed." },
    ...titled(
      "Files",
      (files ?? []).map(({ path, change, size, what }) =>
        `${change} ${path} (${formatSize(size)}${what ? `; ${what}` : ""})`
      ),
    ),
    ...notes.map((text) => ({ text })),
  ]);
}

/** The differences for programs. */
export function diffJson(differences: readonly Difference[]): object {
  const ids = (found: readonly Vulnerability[]): string[] => unique(found.map(({ id }) => id));
  return {
    images: differences.map((difference) => {
      const { before, after, parent, packages, advisories, settings, sources, download, files, notes } = difference;
      return {
        image: (after ?? before)!.image,
        arch: (after ?? before)!.arch,
        ...pairOf(difference, ({ image }) => image),
        version: pairOf(difference, ({ version }) => version),
        size: pairOf(difference, ({ contents }) => contents?.size),
        parent,
        freebsd: pairOf(difference, ({ contents }) => contents?.baseSystem?.version),
        packages,
        advisories: advisories ? { fixed: ids(advisories.fixed), new: ids(advisories.new) } : null,
        settings,
        revision: pairOf(difference, ({ revision }) => revision),
        sources,
        download_bytes: download ?? null,
        files,
        notes,
      };
    }),
  };
}
