// Decides which packages and folders share a layer. Nothing here reads or writes.
//
// 1. The smallest folders that no package owns stay with the package database, as far as 1% of the image goes.
// 2. The largest packages and folders get a layer each. Where layers are short, the two smallest of them share one.
// 3. All others are spread over a few layers by their names, so that no change of size moves them.
// 4. The grouping of the last release is kept until something that it does not name has grown large.

import { createHash } from "node:crypto";
import { sumOf } from "../../core/text.ts";
import type { LayerPlan } from "../../plan/build_record.ts";

const REST_SHARE = 0.01;
/** What a layer of small packages should hold, as a share of the image. */
const SHARED_LAYER = 0.12;
const LARGE_SHARE = 0.08;

/** The bytes of each package by its origin, and of each folder by its absolute path. */
type Sizes = ReadonlyMap<string, number>;

type Grouping = Required<Omit<LayerPlan, "times">>;

/** The names that do not stay with the package database, largest first. */
function movable(sizes: Sizes): string[] {
  let room = sumOf(sizes.values()) * REST_SHARE;
  return [...sizes].sort(([a, x], [b, y]) => x - y || (a < b ? 1 : -1))
    .filter(([name, size]) => !name.startsWith("/") || (room -= size) < 0).map(([name]) => name).reverse();
}

function newGrouping(names: readonly string[], { sizes, most }: { sizes: Sizes; most: number }): Grouping {
  const sizeOf = (group: readonly string[]): number => sumOf(group.map((name) => sizes.get(name)!));
  const room = most - 1;
  const small = names.slice(most);
  const wanted = Math.ceil(sizeOf(small) / sizeOf(names) / SHARED_LAYER) || 0;
  const shared = small.length > 0 ? Math.min(room, Math.max(1, Math.min(wanted, Math.floor(room / 3)))) : 0;
  const large = room > shared ? names.slice(0, most).map((name) => [name]) : [];
  while (large.length > room - shared) {
    const [first, second] = large.sort((a, b) => sizeOf(b) - sizeOf(a)).splice(-2);
    large.push([...first!, ...second!]);
  }
  return { most, large, shared };
}

/** The layers of an image but the last, each with its packages and folders. All that they lack goes into the last. */
export function groupByContent(
  sizes: Sizes,
  { most, previous }: { most: number; previous?: LayerPlan },
): { grouping: Grouping; layers: string[][] } {
  const names = movable(sizes);
  const unnamed = ({ large = [] }: LayerPlan): string[] => names.filter((name) => !large.flat().includes(name));
  const limit = previous?.shared ? sumOf(sizes.values()) * LARGE_SHARE : 0;
  const grouping =
    previous?.most === most && previous.large && unnamed(previous).every((name) => sizes.get(name)! < limit)
      ? { most, large: previous.large, shared: previous.shared ?? 0 }
      : newGrouping(names, { sizes, most });
  const others = Map.groupBy(
    unnamed(grouping),
    (name) => createHash("sha256").update(name).digest().readUInt32BE() % grouping.shared,
  );
  const layers = [...grouping.large, ...Array.from({ length: grouping.shared }, (_, index) => others.get(index) ?? [])];
  return {
    grouping,
    layers: layers.map((layer) => layer.filter((name) => sizes.has(name)).sort()).filter(({ length }) => length > 0),
  };
}
