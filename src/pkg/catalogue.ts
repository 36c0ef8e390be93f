import { fetchCached, NotServed } from "../core/cached_fetch.ts";
import { unpacked } from "../core/compression.ts";
import { Semaphore } from "../core/concurrency.ts";
import { Failure, messageOf } from "../core/errors.ts";
import { showUrl } from "../core/http.ts";
import { entriesOf } from "../core/tar.ts";
import { comparePkgVersions } from "./version.ts";

const LARGEST_DOWNLOAD = 256 * 2 ** 20;
const LARGEST_CATALOGUE = 2 ** 30;
const LARGEST_ENTRY = 16 * 2 ** 20;
/** A brace, or a string with its closing quote if that has come yet. */
const TOKEN = /[{}]|"[^"\\]*(?:\\.[^"\\]*)*(")?/g;

/** The file in each kind of archive, and how many objects stand around a package in it. */
const DEPTHS: Readonly<Record<string, number>> = { "/data": 1, "/packagesite.yaml": 0 };

/** The text of each package. A whole catalogue would take several hundred megabytes once it is parsed. */
async function* packagesIn(body: AsyncIterable<Uint8Array>, wanted: number): AsyncGenerator<string[]> {
  const decoder = new TextDecoder();
  let [text, scanned, depth, list] = ["", 0, 0, '"packages"'];
  for await (const chunk of body) {
    text += decoder.decode(chunk, { stream: true });
    const found: string[] = [];
    let start = 0;
    TOKEN.lastIndex = scanned;
    for (const { 0: token, 1: closingQuote, index } of text.matchAll(TOKEN)) {
      if (token.startsWith('"') && !closingQuote) break;
      scanned = index + token.length;
      if (token === "{" && depth++ === wanted) start = index;
      if (token === "}" && --depth === wanted && list === '"packages"') found.push(text.slice(start, scanned));
      if (closingQuote && depth === wanted) list = token;
      if (depth <= wanted) start = scanned;
    }
    [text, scanned] = [text.slice(start), scanned - start];
    if (text.length > LARGEST_ENTRY) throw new Error("a package is larger than the limit of 16 MiB");
    yield found;
  }
  if (depth !== 0 || text.trim()) throw new Error("its text is cut off");
}

/** What a catalogue says of a package. */
export interface CatalogueEntry {
  readonly name: string;
  readonly version: string;
  /** The port that it is built from, such as `www/nginx`. */
  readonly origin?: string;
  readonly comment?: string;
  readonly www?: string;
  readonly licenses?: readonly string[];
  readonly licenselogic?: string;
}

/** What `keep` takes from the newest version of each package in `data.pkg` or `packagesite.pkg`. The signature is not checked. */
export async function parseCatalogue<T>(
  archive: Blob,
  { what, keep }: { what: string; keep(entry: CatalogueEntry): T },
): Promise<T[]> {
  const newest = new Map<string, { version: string; kept: T }>();
  for await (const { path, body } of entriesOf(unpacked(archive, { limit: LARGEST_CATALOGUE, what }), what)) {
    const depth = DEPTHS[path];
    if (depth === undefined) continue;
    try {
      for await (const texts of packagesIn(body, depth)) {
        for (const entry of texts.map((text) => JSON.parse(text) as CatalogueEntry)) {
          const { name, version } = entry;
          if (typeof name !== "string" || typeof version !== "string") throw new Error("a package has no version");
          const other = newest.get(name);
          if (other && comparePkgVersions(version, other.version) <= 0) continue;
          newest.set(name, { version, kept: keep(entry) });
        }
      }
    } catch (error) {
      throw error instanceof Failure ? error : new Failure(`${what} is damaged: ${messageOf(error)}`);
    }
  }
  if (newest.size === 0) throw new Failure(`${what} lists no packages`);
  return [...newest.values()].map(({ kept }) => kept);
}

/** Each catalogue unpacks to some 100 MB. */
const parsing = new Semaphore(1);

/** Reads a repository's catalogue through the cache, where `kind` names what `keep` keeps. */
export function fetchCatalogue<T>(
  repositoryUrl: string,
  { kind, keep, signal }: { kind: string; keep(entry: CatalogueEntry): T; signal: AbortSignal },
): Promise<T[]> {
  const read = (file: string): Promise<T[]> => {
    const url = `${repositoryUrl.replace(/\/+$/, "")}/${file}`;
    const parse = (archive: Blob): Promise<T[]> =>
      parsing.run(() => parseCatalogue(archive, { what: showUrl(url), keep }));
    return fetchCached({ url, kind, limit: LARGEST_DOWNLOAD, signal, parse });
  };
  // In pkg's own order. A repository may keep an old packagesite.pkg that pkg no longer reads.
  return read("data.pkg").catch((error: unknown) =>
    error instanceof NotServed ? read("packagesite.pkg") : Promise.reject(error)
  );
}
