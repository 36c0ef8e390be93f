import type { Arch } from "../../core/arch.ts";
import { counted, shortened } from "../../core/text.ts";
import { type BuildRecord, buildRecordOf } from "../../plan/build_record.ts";
import { isSameSource, originOf } from "../../plan/origin.ts";
import type { HistoryEntry, OldHold } from "../../registry/schemas.ts";
import type { PublishedImage } from "../../registry/snapshot.ts";

const SHOWN_PACKAGES = 4;
const LONGEST_TEXT = 400;

/** A history with a new first entry, cut to `limit`. `withdrawn` are the digests that rollbacks have taken back. */
export function withEntry(
  entries: readonly HistoryEntry[],
  { entry, limit, withdrawn = [] }: { entry: Omit<HistoryEntry, "slot">; limit: number; withdrawn?: readonly string[] },
): HistoryEntry[] {
  const kept = entries.slice(0, limit - 1).map((old) =>
    withdrawn.includes(old.digest) ? { ...old, withdrawn: true } : old
  );
  const free = [...Array(limit).keys()].find((slot) => !kept.some((old) => old.slot === slot))!;
  const slot = kept.find(({ digest }) => digest === entry.digest)?.slot ?? free;
  const [reason = "", changes = ""] = [entry.reason, entry.changes].map((text) => shortened(text, LONGEST_TEXT));
  return [{ ...entry, reason, changes, slot }, ...kept];
}

/** The releases before the current one, newest first. None that was withdrawn is among them. */
export function earlierReleases(entries: readonly HistoryEntry[], current: string): HistoryEntry[] {
  const withdrawn = new Set(entries.filter((entry) => entry.withdrawn).map(({ digest }) => digest));
  // After a rollback, the current image is in the history twice. What came between was newer.
  const first = entries.findLastIndex(({ digest }) => digest === current);
  return entries.slice(first + 1).filter(({ digest }) => !withdrawn.has(digest));
}

/** The latest rollback that a variant's histories tell of, as a hold. Their own marks say what is withdrawn. */
export function holdInHistories(histories: readonly (readonly [Arch, HistoryEntry[]])[]): OldHold | undefined {
  const isRollback = ({ reason }: HistoryEntry): boolean => reason.startsWith("rollback");
  const [latest] = histories.flatMap(([, entries]) => entries.filter(isRollback))
    .sort((a, b) => b.time.localeCompare(a.time));
  const images = histories.flatMap(([arch, entries]) => {
    const restored = entries.find(isRollback) ?? entries[0];
    return restored
      ? [[arch, { restored: { digest: restored.digest, version: restored.version }, withdrawn: [] }]]
      : [];
  });
  return latest && { time: latest.time, reason: /: (.*)/.exec(latest.reason)?.[1], images: Object.fromEntries(images) };
}

function packageChanges(before: BuildRecord, after: BuildRecord): string[] {
  if (!before.packages || !after.packages) return [];
  const [old, now] = [before.packages, after.packages].map(({ installed }) =>
    new Map(installed.map(([name, version]) => [name, version]))
  );
  const changed = [...new Set([...old!.keys(), ...now!.keys()])].filter((name) => old!.get(name) !== now!.get(name));
  const shown = changed.slice(0, SHOWN_PACKAGES).map((name) =>
    `${name} ${old!.get(name) ?? "none"} → ${now!.get(name) ?? "none"}`
  );
  const more = changed.length - shown.length;
  return more > 0 ? [...shown, counted(more, "more package")] : shown;
}

/** How an image differs from the one before it, as far as their build records tell. */
export function summariseChanges(
  name: string,
  { before, after }: { before?: PublishedImage; after: PublishedImage },
): string {
  if (!before) return "";
  const [from, to] = [before, after].map(({ version }) => version ?? "none");
  const [old, now] = [before, after].map((image) => buildRecordOf(name, image));
  const version = from === to ? [] : [`version ${from} → ${to}`];
  if (!old || !now) return version.join();
  const parents = now.parents.filter(({ id }) => !old.parents.some((parent) => parent.id === id));
  return [
    ...version,
    ...isSameSource(originOf(name, before), originOf(name, after)) ? [] : ["other source"],
    ...parents.map(({ reference }) => `another ${reference}`),
    ...packageChanges(old, now),
  ].join(", ");
}
