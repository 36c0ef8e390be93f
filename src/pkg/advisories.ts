import { comparePkgVersions } from "./version.ts";
import type { Advisory, Range } from "./vuxml.ts";

const ORDERS: Readonly<Record<string, readonly number[]>> = { lt: [-1], le: [-1, 0], eq: [0], ge: [0, 1], gt: [1] };

/** An advisory that applies to a package. */
interface Match {
  readonly advisory: Advisory;
  /** The first later version that the advisory does not cover, if it names one. */
  readonly fixedIn?: string;
}

interface Entry {
  readonly name: string;
  readonly advisory: Advisory;
  readonly ranges: readonly Range[];
}

function contains(range: Range, version: string): boolean {
  return Object.entries(range).every(([bound, limit]) => ORDERS[bound]!.includes(comparePkgVersions(version, limit)));
}

function firstOutside(ranges: readonly Range[], version: string): string | undefined {
  const covering = ranges.find((range) => contains(range, version));
  return covering ? covering.lt && firstOutside(ranges, covering.lt) : version;
}

/** Matches a shell pattern piece by piece, so that no pattern can take long. */
function fits(pattern: string, name: string): boolean {
  let ends = [0];
  for (const [piece] of pattern.matchAll(/\[[^\]]+\]|[^]/g)) {
    if (ends.length === 0) return false;
    const listed = piece.slice(1, -1).replace(/^[!^]/, "");
    const accepts = (char: string): boolean =>
      piece.length === 1 ? piece === "?" || piece === char : /^\[[!^]/.test(piece) !==
        [...listed.matchAll(/(.)(?:-(.))?/g)].some(([, from, to = from]) => from! <= char && char <= to!);
    const first = ends[0]!;
    ends = piece === "*"
      ? Array.from({ length: name.length - first + 1 }, (_, count) => first + count)
      : ends.filter((at) => at < name.length && accepts(name[at]!)).map((at) => at + 1);
  }
  return ends.includes(name.length);
}

/** The vulnerability database, ready to be asked. It matches as `pkg audit` does. */
export class Advisories {
  readonly #byName: Map<string, Entry[]>;
  readonly #patterns: Entry[];
  /** The day of the newest entry. */
  readonly newest: string;

  constructor(all: readonly Advisory[]) {
    const entries = all.flatMap((advisory) =>
      advisory.affects.flatMap(({ names, ranges }) => names.map((name) => ({ name, advisory, ranges })))
    );
    this.#byName = Map.groupBy(entries, ({ name }) => name);
    this.#patterns = entries.filter(({ name }) => /[*?[]/.test(name));
    this.newest = all.reduce((newest, { date }) => date > newest ? date : newest, "");
  }

  /** The advisories for one version of a package. */
  match(name: string, version: string): Match[] {
    const entries = [...this.#byName.get(name) ?? [], ...this.#patterns.filter((entry) => fits(entry.name, name))];
    return [...Map.groupBy(entries, ({ advisory }) => advisory)].flatMap(([advisory, own]) => {
      const ranges = own.flatMap(({ ranges }) => ranges);
      if (!ranges.some((range) => contains(range, version))) return [];
      return [{ advisory, fixedIn: firstOutside(ranges, version) }];
    });
  }
}
