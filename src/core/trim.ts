// Keeps dbuild's own folders from growing for ever.
import { basename, dirname, join } from "node:path";
import { listDir, stat } from "./files.ts";
import { cacheDir } from "./system.ts";

const DAY_MS = 86_400_000;
const KEPT_DAYS = { fetched: 30, known: 400, runtime: 7 };
const MOST_FETCHED_BYTES = 500e6;
/** What only this machine knows, and no server can tell again. */
const KNOWN = /^(verdicts|given-args|pushed|unfinished-builds)/;

/** A file or a folder, and when it was last written. */
export interface Aged {
  readonly path: string;
  readonly time: number;
  readonly size: number;
}

function entriesIn(dir: string): Aged[] {
  return listDir(dir).flatMap((name) => {
    const info = stat(join(dir, name));
    return info ? [{ path: join(dir, name), time: Number(info.mtime), size: info.size }] : [];
  });
}

/** Those that are older than `days`, and then the oldest ones beyond `bytes` in all. */
export function surplusOf(
  entries: readonly Aged[],
  { days, bytes = Infinity }: { days: number; bytes?: number },
): string[] {
  let total = 0;
  return entries.toSorted((a, b) => b.time - a.time)
    .filter(({ time, size }) => (total += size) > bytes || Date.now() - time > days * DAY_MS).map(({ path }) => path);
}

function cacheSurplus(): string[] {
  const root = cacheDir("");
  if (!root) return [];
  const kinds = listDir(root).filter((kind) => kind !== "locks");
  const { known = [], fetched = [] } = Object.groupBy(kinds, (kind) => KNOWN.test(kind) ? "known" : "fetched");
  const entriesOf = (kinds: string[]): Aged[] => kinds.flatMap((kind) => entriesIn(join(root, kind)));
  return [
    ...surplusOf(entriesOf(known), { days: KEPT_DAYS.known }),
    ...surplusOf(entriesOf(fetched), { days: KEPT_DAYS.fetched, bytes: MOST_FETCHED_BYTES }),
  ];
}

/** The launcher writes `used` at each start. Each folder also has a link, whose name lacks its random ending. */
function runtimeSurplus(): string[] {
  const own = dirname(Deno.realPathSync(Deno.execPath()));
  if (!basename(dirname(own)).startsWith("dbuild-runtime")) return [];
  const others = entriesIn(dirname(own)).filter(({ path }) => /\.\w{6}$/.test(path) && path !== own)
    .map((entry) => ({ ...entry, time: Math.max(entry.time, Number(stat(join(entry.path, "used"))?.mtime ?? 0)) }));
  return surplusOf(others, { days: KEPT_DAYS.runtime }).flatMap((path) => {
    const link = path.replace(/\.\w+$/, "");
    return stat(link) && Deno.realPathSync(link) === path ? [link, path] : [path];
  });
}

/** The cache entries and the unpacked runtimes of other releases that are too old or too many. */
export function findSurplus(): string[] {
  return [...cacheSurplus(), ...runtimeSurplus()];
}
