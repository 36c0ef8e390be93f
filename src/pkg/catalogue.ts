import { unpacked } from "../core/compression.ts";
import { Failure, messageOf } from "../core/errors.ts";
import { entriesOf } from "../core/tar.ts";
import { comparePkgVersions } from "./version.ts";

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

/** The name and newest version of each package in `data.pkg` or `packagesite.pkg`. Its signature is not checked. */
export async function parseCatalogue(archive: Blob, what: string): Promise<[string, string][]> {
  const versions = new Map<string, string>();
  for await (const { path, body } of entriesOf(unpacked(archive, { limit: LARGEST_CATALOGUE, what }), what)) {
    const depth = DEPTHS[path];
    if (depth === undefined) continue;
    try {
      for await (const texts of packagesIn(body, depth)) {
        for (const { name, version } of texts.map((text) => JSON.parse(text) as Record<string, unknown>)) {
          if (typeof name !== "string" || typeof version !== "string") throw new Error("a package has no version");
          if (!versions.has(name) || comparePkgVersions(version, versions.get(name)!) > 0) versions.set(name, version);
        }
      }
    } catch (error) {
      throw error instanceof Failure ? error : new Failure(`${what} is damaged: ${messageOf(error)}`);
    }
  }
  if (versions.size === 0) throw new Failure(`${what} lists no packages`);
  return [...versions];
}
