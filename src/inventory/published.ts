import { join } from "node:path";
import { parseArch } from "../core/arch.ts";
import { CacheEntry } from "../core/cache.ts";
import { Semaphore } from "../core/concurrency.ts";
import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import { remove, writeFile } from "../core/files.ts";
import { log } from "../core/log.ts";
import { which } from "../core/system.ts";
import { formatSize, shortDigest } from "../core/text.ts";
import { ATTACHMENT_TYPES, listAttachments, readAttachment } from "../registry/attachments.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import { describeManifest, hexOf } from "../registry/manifests.ts";
import { referenceTo } from "../tools/skopeo.ts";
import { scanFiles } from "../tools/trivy.ts";
import { parseDocument } from "./documents.ts";
import { type Contents, distinct, withParent } from "./inventory.ts";
import { LayeredFiles } from "./layers.ts";
import { readSystem } from "./system.ts";

const LARGEST_IMAGE = 32 * 2 ** 30;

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

/** Makes the folder with an image's layers an OCI layout, which trivy can read. */
async function completeLayout({ client, manifest }: PublishedImage, layout: string): Promise<string> {
  const blob = (digest: string): string => join(layout, "blobs/sha256", hexOf(digest));
  writeFile(blob(manifest.digest), manifest.text);
  writeFile(blob(manifest.config!.digest), await client.blob(manifest.config!, manifest));
  writeFile(join(layout, "oci-layout"), '{"imageLayoutVersion": "1.0.0"}');
  writeFile(join(layout, "index.json"), JSON.stringify({ schemaVersion: 2, manifests: [describeManifest(manifest)] }));
  return layout;
}

async function fetchImage(
  published: PublishedImage,
  { withApplications }: { withApplications: boolean },
): Promise<CachedContents> {
  const { client, manifest, config } = published;
  const { workspace, signal } = client.session;
  const { layers = [] } = manifest;
  const what = referenceTo(client.repository, manifest.digest);
  const size = layers.reduce((sum, layer) => sum + layer.size, 0);
  if (!(size <= LARGEST_IMAGE)) throw new Failure(`${what} is larger than the limit of 32 GiB`);
  log.info(
    `fetching ${referenceTo(client.repository, shortDigest(manifest.digest))} (${
      formatSize(size)
    }) to list its packages`,
  );
  const layout = workspace.folder("image");
  try {
    const blobs = join(layout, "blobs/sha256");
    Deno.mkdirSync(blobs, { recursive: true });
    await client.use((access) => access.saveLayers(manifest, blobs));
    const files = new LayeredFiles();
    const history: { layers: number; contents: Contents }[] = [];
    for (const [index, { digest }] of layers.entries()) {
      if (!await files.apply(join(blobs, hexOf(digest)), { what, signal })) continue;
      history.push({
        layers: index + 1,
        contents: await readSystem(files, { arch: parseArch(config.architecture)!, workspace }),
      });
    }
    const scan = withApplications
      ? await scanFiles({ layout: await completeLayout(published, layout) }, {
        session: client.session,
        privilege: [],
      })
      : undefined;
    const last = history.at(-1)?.contents ?? { freebsd: [] };
    return { contents: { ...last, application: scan && distinct(scan.packages), size: files.size }, history };
  } finally {
    remove(layout);
  }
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
  const withApplications = applications === true && which("trivy") !== undefined;
  let found = await known(image);
  // An attached SBOM is taken as it is, even if it was made without trivy.
  if (!found || (fromLayers && !found.history) || (withApplications && found.history && !found.contents.application)) {
    found = await fetches.run(() => fetchImage(image, { withApplications }));
    cacheOf(image).write(found);
  }
  const { contents, history } = found;
  const count = history && contents.freebsd.length > 0 ? await parentLayers() : undefined;
  if (count === undefined) return contents;
  return withParent(contents, history?.findLast(({ layers }) => layers <= count)?.contents ?? { freebsd: [] });
}
