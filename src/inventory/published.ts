import { CacheEntry } from "../core/cache.ts";
import { Semaphore } from "../core/concurrency.ts";
import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { which } from "../core/system.ts";
import { sumOf } from "../core/text.ts";
import { ATTACHMENT_TYPES, listAttachments, readAttachment } from "../registry/attachments.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import { scanFiles } from "../tools/trivy.ts";
import { parseDocument } from "./documents.ts";
import { type Contents, scannedContents, withParent } from "./inventory.ts";
import { LayeredFiles } from "./layers.ts";
import { Layout } from "./layout.ts";
import { readSystem } from "./system.ts";

/** What is cached of an image, by its digest. */
interface CachedContents {
  readonly contents: Contents;
  /** For an image that was fetched: its FreeBSD packages after each layer that changed them. */
  readonly history?: readonly { readonly layers: number; readonly contents: Contents }[];
}

/** A few at a time, since each holds a whole image on disk. */
const fetches = new Semaphore(2);

function cacheOf(image: PublishedImage): CacheEntry<CachedContents> {
  return new CacheEntry("contents-2", image.manifest.digest);
}

async function fetchImage(published: PublishedImage, { isScanned }: { isScanned: boolean }): Promise<CachedContents> {
  const { client: { session }, arch } = published;
  const { workspace, signal } = session;
  using layout = await Layout.ofPublished(published, "to list its packages");
  const files = new LayeredFiles();
  const history: { layers: number; contents: Contents }[] = [];
  for (const [index, layer] of layout.layers.entries()) {
    if (!await files.apply(layer, { what: layout.what, signal })) continue;
    history.push({ layers: index + 1, contents: await readSystem(files, { arch, workspace }) });
  }
  const scan = isScanned ? await scanFiles({ layout: layout.dir }, { session, privilege: [] }) : undefined;
  const last = history.at(-1)?.contents ?? { freebsd: [] };
  return { contents: { ...last, ...scannedContents(scan), size: sumOf(files.sizes) }, history };
}

async function readAttached({ client, manifest: { digest } }: PublishedImage): Promise<CachedContents | undefined> {
  const { entries } = await listAttachments(client, digest);
  try {
    const sbom = await readAttachment(client, { entries, kind: { type: ATTACHMENT_TYPES.sbom } });
    const contents = sbom && parseDocument(sbom.text, `the SBOM of ${client.name}`)[0]?.contents;
    if (contents?.mangled?.length) throw new Failure(`${contents.mangled[0]} cannot be a FreeBSD package`);
    return contents && { contents };
  } catch (error) {
    log.warn(`the attached SBOM is not used: ${reasonOf(asFailure(error))}`);
    return undefined;
  }
}

async function known(image: PublishedImage): Promise<CachedContents | undefined> {
  const cached = cacheOf(image).value;
  const found = cached ?? await readAttached(image);
  if (found && !cached) cacheOf(image).write(found);
  return found;
}

/** What a published image holds, if the cache or an attached SBOM can tell. */
export async function knownContents(image: PublishedImage): Promise<Contents | undefined> {
  return (await known(image))?.contents;
}

/**
 * The same, but the image is fetched if need be, or with `fromLayers`. Application packages cost a scan, and need trivy.
 * `parentLayers` tells how many of its layers are its parent's. It is not asked if the image has an attached SBOM.
 */
export async function publishedContents(
  image: PublishedImage,
  { applications, fromLayers, parentLayers }: {
    applications?: boolean;
    fromLayers?: boolean;
    parentLayers(): Promise<number | undefined>;
  },
): Promise<Contents> {
  const isScanned = applications === true && which("trivy") !== undefined;
  let found = await known(image);
  // An attached SBOM is taken as it is, even if it was made without trivy.
  if (!found || (fromLayers && !found.history) || (isScanned && found.history && !found.contents.application)) {
    found = await fetches.run(() => fetchImage(image, { isScanned }));
    cacheOf(image).write(found);
  }
  const { contents, history } = found;
  const count = history && contents.freebsd.length > 0 ? await parentLayers() : undefined;
  if (count === undefined) return contents;
  return withParent(contents, history?.findLast(({ layers }) => layers <= count)?.contents ?? { freebsd: [] });
}
