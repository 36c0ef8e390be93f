// dbuild's own records in a repository. Each is an index of the images that it is about, with JSON in an annotation.
import { type Arch, parseArch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { timestamp, unique } from "../../core/text.ts";
import { describeManifest, digestOf, hexOf, makeManifest, MEDIA_TYPES } from "../../registry/manifests.ts";
import {
  type Descriptor,
  type HistoryEntry,
  ignoreMalformed,
  Malformed,
  type OldHold,
  parseHistory,
  parseOldHold,
  type Parser,
  parseWithdrawals,
  type Withdrawals,
} from "../../registry/schemas.ts";
import { Snapshot } from "../../registry/snapshot.ts";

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

function recordTag(kind: "history" | "hold" | "previous" | "stage", variant: string): string {
  return `dbuild-${kind}.${variant.length > LONGEST_VARIANT ? hexOf(digestOf(variant)) : variant}`;
}

function historyTag({ variant, arch }: HistoryOwner): string {
  return `${recordTag("history", variant)}.${arch}`;
}

/** Whose history a tag holds, if it holds one. */
export function ownerOfHistory(tag: string): HistoryOwner | undefined {
  const [, variant, suffix = ""] = /^dbuild-history\.(.+)\.(\w+)$/.exec(tag) ?? [];
  const arch = parseArch(suffix);
  return variant && arch ? { variant, arch } : undefined;
}

/** The tag that keeps the release before the current one, where there is no history. */
export function previousTag({ variant, arch }: HistoryOwner): string {
  return `${recordTag("previous", variant)}.${arch}`;
}

/** Whether a tag holds a record, a signature or attachments, and so is not for users to pull. */
export function isBookkeepingTag(tag: string): boolean {
  return /^(dbuild-(history|hold|previous|stage)\.|dbuild-withdrawn$|sha256-[0-9a-f]{64})/.test(tag);
}

async function read<T>(snapshot: Snapshot, tag: string, parse: Parser<T>): Promise<T | undefined> {
  const index = await snapshot.manifest(tag);
  return index && parse(index.annotations?.[CONTENT] ?? "", tag);
}

/** Another run has changed a record since it was read. */
export class StaleRecord extends Failure {}

async function checkUnchanged(snapshot: Snapshot, tag: string): Promise<void> {
  const [before, now] = await allFinished(
    [snapshot, new Snapshot(snapshot.client)].map((moment) => moment.manifest(tag).catch(ignoreMalformed)),
  );
  if (before?.digest !== now?.digest) throw new StaleRecord(`another run is changing ${snapshot.client.name}:${tag}`);
}

/** Replaces the record that `snapshot` has shown. Not every registry takes an empty index, so that gets one of `spares`. */
async function write(
  snapshot: Snapshot,
  { tag, content, digests, spares = [] }: { tag: string; content: unknown; digests: string[]; spares?: string[] },
): Promise<void> {
  const { client } = snapshot;
  // A registry refuses an index that names a deleted image.
  const existing = async (wanted: string[]): Promise<Descriptor[]> =>
    (await allFinished(unique(wanted).map((digest) => client.manifest(digest))))
      .flatMap((image) => image ? { ...describeManifest(image), platform: NO_PLATFORM } : []);
  const own = await existing(digests);
  const manifests = own.length > 0 ? own : (await existing(spares)).slice(0, 1);
  if (manifests.length === 0) {
    throw new Failure(`cannot write ${client.name}:${tag}, because all its images are gone; delete that tag`);
  }
  const annotations = { [CONTENT]: JSON.stringify(content) };
  const index = makeManifest({ mediaType: MEDIA_TYPES.index, manifests, annotations });
  await checkUnchanged(snapshot, tag);
  await client.use((access) => access.put(index, { at: tag, beforeRetry: () => checkUnchanged(snapshot, tag) }));
}

/** The recorded releases of an image, newest first. */
export async function readHistory(snapshot: Snapshot, owner: HistoryOwner): Promise<HistoryEntry[]> {
  return await read(snapshot, historyTag(owner), parseHistory) ?? [];
}

/** The same, for work that a damaged history must not block. */
export async function usableHistory(snapshot: Snapshot, owner: HistoryOwner): Promise<HistoryEntry[]> {
  return await readHistory(snapshot, owner).catch(ignoreMalformed) ?? [];
}

/** Stores a history. Its newest image also gets a tag, because some collectors delete images that only an index names. */
export async function writeHistory(
  snapshot: Snapshot,
  { entries, ...owner }: HistoryOwner & { entries: readonly HistoryEntry[] },
): Promise<void> {
  const [{ client }, tag, [newest]] = [snapshot, historyTag(owner), entries];
  const image = newest && await client.manifest(newest.digest);
  const beforeRetry = (): Promise<void> => checkUnchanged(snapshot, tag);
  if (image) await client.tag(image, { at: `${tag}.${newest.slot}`, beforeRetry });
  await write(snapshot, { tag, content: entries, digests: entries.map(({ digest }) => digest) });
}

/** The stored list of withdrawn releases, if there is one. `withdrawalsOf` adds what other records know. */
export function readWithdrawals(snapshot: Snapshot): Promise<Withdrawals | undefined> {
  return read(snapshot, WITHDRAWN_TAG, parseWithdrawals).catch((error: unknown) => {
    if (!(error instanceof Malformed)) throw error;
    throw new Malformed(
      `${error.message}; delete the tag ${WITHDRAWN_TAG} of ${snapshot.client.name}. What a history calls withdrawn ` +
        "stays so. Without a history, first fix what was rolled back, or the next run publishes it again",
    );
  });
}

/** The digests of the images that a list names. */
export function digestsIn({ images, rollbacks }: Withdrawals): string[] {
  const restored = Object.values(rollbacks).flatMap(({ restored }) => Object.values(restored));
  return [...restored, ...images].map(({ digest }) => digest);
}

/** Stores that list. */
export function writeWithdrawals(snapshot: Snapshot, list: Withdrawals, spares: string[]): Promise<void> {
  return write(snapshot, { tag: WITHDRAWN_TAG, content: list, digests: digestsIn(list), spares });
}

/** The hold that dbuild 2.2 left on a variant. */
export function readOldHold(snapshot: Snapshot, variant: string): Promise<OldHold | undefined> {
  return read(snapshot, recordTag("hold", variant), parseOldHold);
}

/** Empties that hold, since few registries let a client delete a tag. */
export async function clearOldHold(snapshot: Snapshot, variant: string, spares: string[]): Promise<void> {
  const digests = Object.values((await readOldHold(snapshot, variant))?.images ?? {}).map((own) => own.restored.digest);
  const content = { time: timestamp(), images: {} };
  if (digests.length > 0) await write(snapshot, { tag: recordTag("hold", variant), content, digests, spares });
}

/** The tag that keeps one of an image's stored stages from the garbage collector. Each release uses the same few. */
export function stageTag({ variant, arch }: HistoryOwner, slot: number): string {
  return `${recordTag("stage", variant)}.${arch}.${slot}`;
}
