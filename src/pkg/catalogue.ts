import { unpacked } from "../core/compression.ts";
import { Failure, messageOf } from "../core/errors.ts";
import { entriesOf } from "../core/tar.ts";
import { comparePkgVersions } from "./version.ts";

const LARGEST_CATALOGUE = 2 ** 30;
const LONGEST_LINE = 16 * 2 ** 20;

/** The file in a repository that lists its packages. */
export const CATALOGUE_FILE = "packagesite.pkg";

async function* linesOf(body: AsyncIterable<Uint8Array>): AsyncGenerator<string[]> {
  const decoder = new TextDecoder();
  let rest = "";
  for await (const chunk of body) {
    const lines = decoder.decode(chunk, { stream: true }).split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop()!;
    if (rest.length > LONGEST_LINE) throw new Error("a line is longer than the limit of 16 MiB");
    yield lines;
  }
  yield [rest];
}

/** The name and newest version of each package in a catalogue. Its signature is not checked. */
export async function parseCatalogue(archive: Blob, what: string): Promise<[string, string][]> {
  const versions = new Map<string, string>();
  for await (const { path, body } of entriesOf(unpacked(archive, { limit: LARGEST_CATALOGUE, what }), what)) {
    if (path !== "/packagesite.yaml") continue;
    try {
      for await (const lines of linesOf(body)) {
        for (const line of lines.filter((line) => line.trim())) {
          const { name, version } = JSON.parse(line) as Record<string, unknown>;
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
