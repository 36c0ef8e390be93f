import { splitOnce, unique } from "../core/text.ts";
import type { Contents, Package } from "../inventory/inventory.ts";
import { compareAppVersions } from "../pkg/app_version.ts";
import { comparePkgVersions } from "../pkg/version.ts";

/** How one package differs between two images. */
export interface PackageChange {
  readonly name: string;
  /** `freebsd`, or a purl type such as `npm`. */
  readonly ecosystem: string;
  /** `changed` is for versions that have no order. */
  readonly change: "added" | "removed" | "upgraded" | "downgraded" | "changed";
  readonly from: string | null;
  readonly to: string | null;
}

type Order = (a: string, b: string) => number | undefined;

function changesOf([before = [], after = []]: string[][], order: Order): Omit<PackageChange, "name" | "ecosystem">[] {
  const onlyIn = (own: string[], other: string[]): string[] =>
    unique(own).filter((version) => !other.includes(version)).sort((a, b) => order(b, a) ?? 0);
  const [gone, come] = [onlyIn(before, after), onlyIn(after, before)];
  // An image may hold several versions of one package. They are paired from the newest down.
  return Array.from({ length: Math.max(gone.length, come.length) }, (_, index) => {
    const [from = null, to = null] = [gone[index], come[index]];
    if (from === null || to === null) return { change: from === null ? "added" : "removed", from, to };
    const direction = order(to, from);
    return { change: !direction ? "changed" : direction > 0 ? "upgraded" : "downgraded", from, to };
  });
}

function compare(
  sides: readonly (readonly Package[])[],
  { ecosystemOf, order }: { ecosystemOf(item: Package): string; order: Order },
): PackageChange[] {
  const groups = sides.map((side) => Map.groupBy(side, (item) => `${ecosystemOf(item)} ${item.name}`));
  return unique(groups.flatMap((group) => [...group.keys()])).sort().flatMap((key) => {
    const [ecosystem, name = ""] = splitOnce(key, " ");
    const versions = groups.map((group) => group.get(key)?.map(({ version = "" }) => version) ?? []);
    return changesOf(versions, order).map((change) => ({ name, ecosystem, ...change }));
  });
}

/** The packages that differ. Application packages are compared only if both sides list them. */
export function comparePackages(before: Contents, after: Contents): PackageChange[] {
  const applications = before.application && after.application ? [before.application, after.application] : [];
  const typeOf = ({ purl = "" }: Package): string | undefined => /^pkg:([\w.+-]+)/.exec(purl)?.[1];
  // Some tools write no purl, so the other side's package of that name tells the ecosystem.
  const typesByName = new Map(applications.flat().filter(typeOf).map((item) => [item.name, typeOf(item)]));
  return [
    ...compare([before.freebsd, after.freebsd], { ecosystemOf: () => "freebsd", order: comparePkgVersions }),
    ...compare(applications, {
      ecosystemOf: (item) => typeOf(item) ?? typesByName.get(item.name) ?? "other",
      order: compareAppVersions,
    }),
  ];
}
