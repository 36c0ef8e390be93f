// Searches what is about to be published for secrets. A leak is a phrase that names a secret and its place.

import { CacheEntry } from "../core/cache.ts";
import type { SecretSearch } from "../core/secret_search.ts";
import { hideAppValue, maskSecrets } from "../core/secrets.ts";
import { shortened, unique } from "../core/text.ts";
import { baseOf, type BuildRecord } from "../plan/build_record.ts";
import { shortHash } from "../project/fingerprint.ts";
import { environmentSecrets, type Sought } from "../project/secrets.ts";
import { type Image, inspectImage } from "../tools/podman/images.ts";
import type { StoredImage } from "./built.ts";
import { LayeredFiles, type LayerFile } from "./layers.ts";
import { Layout } from "./layout.ts";

/** They go into the build record, which has little room. */
const MOST_LEAKS = 20;

/** The leaks in some files that were read with a search. */
export function leaksInFiles(files: Iterable<LayerFile>): string[] {
  return [...files].flatMap(({ path, secret, original }) => {
    const found = secret ?? original?.secret;
    return found ? `${found.name} in ${path}` : [];
  });
}

/** The leaks in an image's config, history and annotations. */
export function leaksInConfig(image: Image, search: SecretSearch): string[] {
  const named = (kind: string, values: object): [string, string][] =>
    Object.entries(values).map(([name, value]) => [`the ${kind} ${name}`, `${name}=${[value].flat().join(" ")}`]);
  const places = [
    ...named("label", image.labels),
    ...named("annotation", image.annotations),
    ...named("setting", { ...image.settings, Healthcheck: image.healthcheck }),
    // The line itself is not shown, since it may have other secrets than those that are known.
    ...image.history.map((line, index): [string, string] => [`line ${index + 1} of the history`, line]),
  ];
  return places.flatMap(([place, text]) => {
    const found = search.inText(text);
    return found ? `${found.name} in ${place}` : [];
  });
}

/** podman's cache can bring a layer back in a build that has another token, which could not find the old one. */
function tokenLeaksOf(layer: string): CacheEntry<string[]> {
  return new CacheEntry("token-leaks", layer);
}

/** The leaks in the layers from the number `from` on, also in a file that a later layer deletes. */
async function leaksInLayers(
  { engine, image }: StoredImage,
  { search, from }: { search: SecretSearch; from: number },
): Promise<string[]> {
  if (from >= image.layers.length) return [];
  using layout = await Layout.ofStored({ engine, image });
  const leaks: string[] = [];
  for (const [index, layer] of [...layout.layers.entries()].slice(from)) {
    const files = new LayeredFiles(true);
    await files.apply(layer, { what: layout.what, signal: engine.session.signal, search });
    const tokens = leaksInFiles([...files].filter(({ secret }) => secret?.name === "GITHUB_TOKEN"));
    if (tokens.length > 0) tokenLeaksOf(image.layers[index]!).write(tokens.map(maskSecrets));
    leaks.push(...leaksInFiles(files));
  }
  return leaks;
}

/** The leaks of an image and of the stages that are stored with it. `inFiles` saves reading its layers again. */
export async function findLeaks(
  { engine, image }: StoredImage,
  { search, isInReach, record, inFiles }: Sought & {
    record?: Pick<BuildRecord, "parents" | "stages">;
    inFiles?: readonly string[];
  },
): Promise<string[]> {
  for (const { value } of search.secrets) hideAppValue(value);
  const from = (record && baseOf(record)?.layers) ?? 0;
  const leaks = [
    ...leaksInConfig(image, search),
    ...inFiles ?? (isInReach ? await leaksInLayers({ engine, image }, { search, from }) : []),
    ...image.layers.slice(from).flatMap((layer) => tokenLeaksOf(layer).value ?? []),
  ];
  for (const { name, id } of record?.stages?.filter(({ reused }) => isInReach && !reused) ?? []) {
    // One that the store has lost cannot be published either.
    const stage = await inspectImage(engine, id);
    const found = stage ? await findLeaks({ engine, image: stage }, { search, isInReach }) : [];
    leaks.push(...found.map((leak) => `${leak} of the stored stage ${name}`));
  }
  return unique(leaks.map((leak) => shortened(leak, 300))).slice(0, MOST_LEAKS);
}

/** Only the machine that searched an image keeps hashes of what it looked for, and it keeps them to itself. */
function searchOf({ id }: Image): { note: CacheEntry<string[]>; hashes: string[] } {
  return {
    note: new CacheEntry("searched", id),
    hashes: environmentSecrets().map(({ value }) => shortHash(id + value)),
  };
}

/** Notes that an image's record covers the secrets of this run. */
export function noteSearch(image: Image): void {
  const { note, hashes } = searchOf(image);
  note.write(hashes);
}

/** Whether an image's build has looked for all the secrets of this run. */
export function wasSearched(image: Image): boolean {
  const { note: { value: noted }, hashes } = searchOf(image);
  return noted !== undefined && hashes.every((hash) => noted.includes(hash));
}
