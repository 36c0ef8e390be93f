import { allFinished } from "../core/concurrency.ts";
import { timestamp } from "../core/text.ts";
import { RegistryClient } from "./client.ts";
import { describeManifest, type Descriptor, digestOf, makeManifest, type Manifest, MEDIA_TYPES } from "./manifests.ts";

const EMPTY_CONFIG = { mediaType: "application/vnd.oci.empty.v1+json", text: "{}" };
/** Marks an attachment as dbuild's. Its value says which edition of the document it is. */
const EDITION = "io.daemonless.dbuild.attachment";
/** The digest and size of the document, so that a reader of the list need not fetch the attachment's manifest. */
const DOCUMENT = "io.daemonless.dbuild.document";
const CREATED = "org.opencontainers.image.created";

/** The artifact types of the documents that dbuild attaches. */
export const ATTACHMENT_TYPES = {
  sbom: "application/vnd.cyclonedx+json",
  provenance: "application/vnd.in-toto+json",
} as const;

/** A document to attach to an image. */
export interface Attachment {
  readonly type: string;
  readonly fileName: string;
  readonly text: string;
  /** An attached document of the same type and edition is kept. One of another edition is replaced. */
  readonly edition: string;
}

/** Where a registry without the referrers API keeps the list of what refers to a digest. */
function indexTag(digest: string): string {
  return digest.replace(":", "-");
}

function isOurs({ artifactType, annotations }: Descriptor, type: string): boolean {
  return artifactType === type && annotations?.[EDITION] !== undefined;
}

function holds(listed: readonly Descriptor[], { type, edition }: Attachment): boolean {
  return listed.some((entry) => isOurs(entry, type) && entry.annotations?.[EDITION] === edition);
}

/** All that is attached to a digest, by the referrers API or else by its index tag. */
async function listAttachments(client: RegistryClient, digest: string): Promise<readonly Descriptor[]> {
  const listed = await client.use((access) => access.referrers(digest));
  // Through skopeo the index tag is written on every registry, so an empty answer of the API is not the last word.
  return listed?.length ? listed : (await client.manifest(indexTag(digest)))?.manifests ?? [];
}

async function upload(
  client: RegistryClient,
  { subject, attachment }: { subject: Manifest; attachment: Attachment },
): Promise<{ entry: Descriptor; isIndexed: boolean }> {
  const { type, text, fileName, edition } = attachment;
  const blob = (mediaType: string, content: string): Descriptor => ({
    mediaType,
    digest: digestOf(content),
    size: new TextEncoder().encode(content).length,
  });
  const config = blob(EMPTY_CONFIG.mediaType, EMPTY_CONFIG.text);
  const layer = { ...blob(type, text), annotations: { "org.opencontainers.image.title": fileName } };
  const annotations = { [CREATED]: timestamp(), [EDITION]: edition, [DOCUMENT]: `${layer.digest} ${layer.size}` };
  const manifest = makeManifest({
    mediaType: MEDIA_TYPES.manifest,
    artifactType: type,
    config,
    layers: [layer],
    subject: describeManifest(subject),
    annotations,
  });
  const blobs = new Map([[config.digest, EMPTY_CONFIG.text], [layer.digest, text]]);
  const { isIndexed } = await client.use((access) => access.put(manifest, { at: manifest.digest, blobs }));
  return { entry: { ...describeManifest(manifest), artifactType: type, annotations }, isIndexed };
}

/** Attaches documents to an image as OCI referrers. What others have attached stays. */
export async function attach(
  client: RegistryClient,
  { subject, attachments }: { subject: Manifest; attachments: readonly Attachment[] },
): Promise<void> {
  const listed = await listAttachments(client, subject.digest);
  const missing = attachments.filter((attachment) => !holds(listed, attachment));
  if (missing.length === 0) return;
  const added = await allFinished(missing.map((attachment) => upload(client, { subject, attachment })));
  const isReplaced = (entry: Descriptor): boolean => missing.some(({ type }) => isOurs(entry, type));
  if (added.every(({ isIndexed }) => isIndexed)) {
    return void await allFinished(
      listed.filter(isReplaced).map(({ digest }) => client.use((access) => access.discard(digest))),
    );
  }
  // Read again at the last moment, because a registry cannot add to an index in one step.
  const kept = (await client.manifest(indexTag(subject.digest)))?.manifests?.filter((entry) => !isReplaced(entry)) ??
    [];
  const index = makeManifest({
    mediaType: MEDIA_TYPES.index,
    manifests: [...kept, ...added.map(({ entry }) => entry)],
  });
  await client.use((access) => access.put(index, { at: indexTag(subject.digest) }));
}

/** Those of the documents that the registry does not list for a digest. */
export async function missingAttachments(
  client: RegistryClient,
  { digest, attachments }: { digest: string; attachments: readonly Attachment[] },
): Promise<Attachment[]> {
  const listed = await listAttachments(client, digest);
  return attachments.filter((attachment) => !holds(listed, attachment));
}

/** The text of the newest document of a type that dbuild has attached to a digest. */
export async function readAttachment(
  client: RegistryClient,
  { digest, type }: { digest: string; type: string },
): Promise<string | undefined> {
  const created = (entry: Descriptor): string => entry.annotations?.[CREATED] ?? "";
  const newest = (await listAttachments(client, digest)).filter((entry) => isOurs(entry, type)).sort((a, b) =>
    created(a) < created(b) ? -1 : 1
  ).at(-1);
  const [blob, size] = newest?.annotations?.[DOCUMENT]?.split(" ") ?? [];
  return blob && await client.blob({ mediaType: type, digest: blob, size: Number(size) }, newest!);
}
