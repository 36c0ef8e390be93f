import { allFinished } from "../core/concurrency.ts";
import { asFailure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { timestamp } from "../core/text.ts";
import type { RegistryClient } from "./client.ts";
import { describeManifest, digestOf, makeManifest, type Manifest, MEDIA_TYPES } from "./manifests.ts";
import type { Descriptor } from "./schemas.ts";

const EMPTY_CONFIG = { mediaType: "application/vnd.oci.empty.v1+json", text: "{}" };
/** Marks an attachment as dbuild's. Its value says which edition of the document it is. */
const EDITION = "io.daemonless.dbuild.attachment";
/** Tells apart the documents of one type that an image may have side by side. */
const SLOT = "io.daemonless.dbuild.slot";
/** The digest and size of the document, so that a reader of the list need not fetch the attachment's manifest. */
const DOCUMENT = "io.daemonless.dbuild.document";
const CREATED = "org.opencontainers.image.created";

/** The artifact types of the documents that dbuild attaches. */
export const ATTACHMENT_TYPES = {
  sbom: "application/vnd.cyclonedx+json",
  provenance: "application/vnd.in-toto+json",
  bundle: "application/vnd.dev.sigstore.bundle.v0.3+json",
} as const;

/** An image has at most one of dbuild's documents of each kind. */
export interface AttachmentKind {
  readonly type: string;
  readonly slot?: string;
}

/** A document to attach to an image. */
export interface Attachment extends AttachmentKind {
  readonly fileName: string;
  readonly text: string;
  /** An attached document of the same kind and edition is kept. One of another edition is replaced. */
  readonly edition: string;
  readonly annotations?: Readonly<Record<string, string>>;
}

/** What refers to a digest. */
export interface Listing {
  readonly entries: readonly Descriptor[];
  /** `nowhere` is for a registry that has no referrers API and answers the index tag with the image itself. */
  readonly source: "api" | "index" | "nowhere";
}

/** Where a registry without the referrers API keeps the list of what refers to a digest. */
export function indexTag(digest: string): string {
  return digest.replace(":", "-");
}

/** Whether an entry is one of dbuild's, and of this kind if one is given. */
export function isOurs({ artifactType, annotations = {} }: Descriptor, kind?: AttachmentKind): boolean {
  return EDITION in annotations && (!kind || (artifactType === kind.type && annotations[SLOT] === kind.slot));
}

function holds(entries: readonly Descriptor[], attachment: Attachment): boolean {
  return entries.some((entry) => isOurs(entry, attachment) && entry.annotations?.[EDITION] === attachment.edition);
}

async function readIndex(client: RegistryClient, digest: string): Promise<Listing> {
  const index = await client.manifest(indexTag(digest));
  if (index && (index.digest === digest || !index.manifests)) return { entries: [], source: "nowhere" };
  return { entries: index?.manifests ?? [], source: "index" };
}

/** All that is attached to a digest, by the referrers API or else by its index tag. */
export async function listAttachments(client: RegistryClient, digest: string): Promise<Listing> {
  const entries = await client.use((access) => access.referrers(digest));
  // Through skopeo the index tag is written on every registry, so an empty answer of the API is not the last word.
  if (entries?.length) return { entries, source: "api" };
  const index = await readIndex(client, digest);
  return entries && index.source === "nowhere" ? { entries, source: "api" } : index;
}

/** Those entries that still exist. A clean-up job deletes manifests, and leaves the index that names them. */
export async function aliveIn(client: RegistryClient, { entries, source }: Listing): Promise<Descriptor[]> {
  const found = await allFinished(entries.map(async ({ digest }) => source === "api" || await client.holds(digest)));
  return entries.filter((_, index) => found[index]);
}

function describeBlob(mediaType: string, content: string): Descriptor {
  return { mediaType, digest: digestOf(content), size: new TextEncoder().encode(content).length };
}

async function upload(client: RegistryClient, subject: Manifest, attachment: Attachment): Promise<Descriptor> {
  const { type, slot, text, fileName, edition } = attachment;
  const config = describeBlob(EMPTY_CONFIG.mediaType, EMPTY_CONFIG.text);
  const layer = { ...describeBlob(type, text), annotations: { "org.opencontainers.image.title": fileName } };
  const annotations = {
    ...attachment.annotations,
    ...slot && { [SLOT]: slot },
    [CREATED]: timestamp(),
    [EDITION]: edition,
    [DOCUMENT]: `${layer.digest} ${layer.size}`,
  };
  const manifest = makeManifest({
    mediaType: MEDIA_TYPES.manifest,
    artifactType: type,
    config,
    layers: [layer],
    subject: describeManifest(subject),
    annotations,
  });
  const blobs = new Map([[config.digest, EMPTY_CONFIG.text], [layer.digest, text]]);
  await client.store(manifest, { what: fileName, blobs });
  return { ...describeManifest(manifest), artifactType: type, annotations };
}

/** Attaches documents to an image as OCI referrers. What others have attached stays. */
export async function attach(
  client: RegistryClient,
  { subject, attachments }: { subject: Manifest; attachments: readonly Attachment[] },
): Promise<void> {
  const listing = await listAttachments(client, subject.digest);
  const alive = await aliveIn(client, listing);
  const missing = attachments.filter((attachment) => !holds(alive, attachment));
  if (missing.length === 0 && alive.length === listing.entries.length) return;
  const added = await allFinished(missing.map((attachment) => upload(client, subject, attachment)));
  const isReplaced = (entry: Descriptor): boolean => missing.some((attachment) => isOurs(entry, attachment));

  // Some registries answer with OCI-Subject and have no referrers API, so only the API's own answer counts.
  const referrers = await client.use((access) => access.referrers(subject.digest));
  if (referrers?.length && added.every(({ digest }) => referrers.some((entry) => entry.digest === digest))) {
    await allFinished(alive.filter(isReplaced).map(({ digest }) => client.use((access) => access.discard(digest))));
    return;
  }
  // Read again at the last moment, because a registry cannot add to an index in one step.
  const before = await readIndex(client, subject.digest);
  const kept = (await aliveIn(client, before)).filter((entry) => !isReplaced(entry));
  const index = makeManifest({ mediaType: MEDIA_TYPES.index, manifests: [...kept, ...added] });
  const refusal = await client.use((access) => access.put(index, { at: indexTag(subject.digest) })).catch(asFailure);
  if (refusal && before.source === "index") throw refusal;
  const { entries } = await listAttachments(client, subject.digest);
  if (missing.every((attachment) => holds(entries, attachment))) return;
  const names = missing.map(({ fileName }) => fileName).join(" and ");
  log.warn(`${client.name} has stored ${names}, but cannot list attachments`);
}

/** The newest of these entries that is dbuild's and of a kind, with its text. */
export async function readAttachment(
  client: RegistryClient,
  { entries, kind }: { entries: readonly Descriptor[]; kind: AttachmentKind },
): Promise<Pick<Attachment, "text" | "edition"> | undefined> {
  const created = (entry: Descriptor): string => entry.annotations?.[CREATED] ?? "";
  const newest = entries.filter((entry) => isOurs(entry, kind)).sort((a, b) => created(a) < created(b) ? -1 : 1).at(-1);
  const [digest, size] = newest?.annotations?.[DOCUMENT]?.split(" ") ?? [];
  if (!newest || !digest) return undefined;
  const text = await client.blob({ mediaType: kind.type, digest, size: Number(size) }, newest);
  return { text, edition: newest.annotations?.[EDITION] ?? "" };
}
