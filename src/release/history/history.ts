import type { Arch } from "../../core/arch.ts";
import { shortened } from "../../core/text.ts";
import type { HistoryEntry, OldHold } from "../../registry/schemas.ts";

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
    if (!restored) return [];
    return [[arch, { restored: { digest: restored.digest, version: restored.version }, withdrawn: [] }]];
  });
  return latest && { time: latest.time, reason: /: (.*)/.exec(latest.reason)?.[1], images: Object.fromEntries(images) };
}
