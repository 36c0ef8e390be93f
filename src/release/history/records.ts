// dbuild's own records in a repository. Each is an index of the images that it is about, with JSON in an annotation.
import type { Arch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { timestamp, unique } from "../../core/text.ts";
import type { RegistryClient } from "../../registry/client.ts";
import { describeManifest, digestOf, hexOf, makeManifest, MEDIA_TYPES } from "../../registry/manifests.ts";
import {
  type HistoryEntry,
  type OldHold,
  parseHistory,
  parseOldHold,
  parseWithdrawals,
  type Withdrawals,
} from "../../registry/schemas.ts";
import type { Snapshot } from "../../registry/snapshot.ts";

const CONTENT = "io.daemonless.dbuild.record";
const WITHDRAWN_TAG = "dbuild-withdrawn";
/** A tag has at most 128 characters. */
const LONGEST_VARIANT = 96;
/** No client takes such an entry for an image that it could run. */
const NO_PLATFORM = { architecture: "unknown", os: "unknown" };

/** One image of a variant. Each has a history of its own, so that jobs which run side by side lose no entry. */
export interface HistoryOwner {
  readonly variant: string;
  readonly arch: Arch;
}

function recordTag(kind: "history" | "hold" | "stage", variant: string): string {
  return `dbuild-${kind}.${variant.length > LONGEST_VARIANT ? hexOf(digestOf(variant)) : variant}`;
}

function historyTag({ variant, arch }: HistoryOwner): string {
  return `${recordTag("history", variant)}.${arch}`;
}

/** Whether a tag holds a record, a signature or attachments, and so is not for users to pull. */
export function isBookkeepingTag(tag: string): boolean {
  return /^(dbuild-(history|hold|stage)\.|dbuild-withdrawn$|sha256-[0-9a-f]{64})/.test(tag);
}

async function read(snapshot: Snapshot, tag: string): Promise<string | undefined> {
  const index = await snapshot.manifest(tag);
  return index && (index.annotations?.[CONTENT] ?? "");
}

async function write(
  client: RegistryClient,
  { tag, content, digests }: { tag: string; content: unknown; digests: readonly string[] },
): Promise<void> {
  // A registry refuses an index that names a deleted image.
  const images = await allFinished(unique(digests).map((digest) => client.manifest(digest)));
  const index = makeManifest({
    mediaType: MEDIA_TYPES.index,
    manifests: images.flatMap((image) => image ? [{ ...describeManifest(image), platform: NO_PLATFORM }] : []),
    annotations: { [CONTENT]: JSON.stringify(content) },
  });
  await client.use((access) => access.put(index, { at: tag }));
}

/** The recorded releases of an image, newest first. */
export async function readHistory(snapshot: Snapshot, owner: HistoryOwner): Promise<HistoryEntry[]> {
  const text = await read(snapshot, historyTag(owner));
  return text === undefined ? [] : parseHistory(text, historyTag(owner));
}

/** Stores a history. Its newest image also gets a tag, because some collectors delete images that only an index names. */
export async function writeHistory(
  client: RegistryClient,
  { entries, ...owner }: HistoryOwner & { entries: readonly HistoryEntry[] },
): Promise<void> {
  const [tag, [newest]] = [historyTag(owner), entries];
  const image = newest && await client.manifest(newest.digest);
  if (image) {
    await client.use((access) => access.tag(image, { tag: `${tag}.${newest.slot}`, holder: client.repository }));
  }
  await write(client, { tag, content: entries, digests: entries.map(({ digest }) => digest) });
}

/** The stored list of withdrawn releases. `withdrawalsOf` adds what dbuild 2.2 has withdrawn. */
export async function readWithdrawals(snapshot: Snapshot): Promise<Withdrawals> {
  const text = await read(snapshot, WITHDRAWN_TAG);
  return text === undefined ? { images: [], rollbacks: {} } : parseWithdrawals(text, WITHDRAWN_TAG);
}

/** Stores that list. */
export function writeWithdrawals(client: RegistryClient, list: Withdrawals): Promise<void> {
  const restored = Object.values(list.rollbacks).flatMap(({ restored }) => Object.values(restored));
  const digests = [...list.images, ...restored].map(({ digest }) => digest);
  return write(client, { tag: WITHDRAWN_TAG, content: list, digests });
}

/** The hold that dbuild 2.2 left on a variant. */
export async function readOldHold(snapshot: Snapshot, variant: string): Promise<OldHold | undefined> {
  const text = await read(snapshot, recordTag("hold", variant));
  return text === undefined ? undefined : parseOldHold(text, recordTag("hold", variant));
}

/** Empties that hold, since few registries let a client delete a tag. */
export async function clearOldHold(snapshot: Snapshot, variant: string): Promise<void> {
  const restored = Object.values((await readOldHold(snapshot, variant))?.images ?? {}).map((own) =>
    own.restored.digest
  );
  const content = { time: timestamp(), images: {} };
  if (restored.length > 0) {
    await write(snapshot.client, { tag: recordTag("hold", variant), content, digests: restored });
  }
}

/** The tag that keeps one of an image's stored stages from the garbage collector. Each release uses the same few. */
export function stageTag({ variant, arch }: HistoryOwner, slot: number): string {
  return `${recordTag("stage", variant)}.${arch}.${slot}`;
}
