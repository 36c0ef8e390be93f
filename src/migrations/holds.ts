// The holds of dbuild 2.2, which kept one for each variant in place of a list of withdrawn releases.

import { type Arch, ARCHITECTURES } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { isSameVersion } from "../plan/tags.ts";
import type { HistoryEntry, OldHold, Rollback, WithdrawnImage } from "../registry/schemas.ts";

/** A variant, and what its repository can tell about the images of its hold. */
interface HeldVariant {
  readonly variant: string;
  readonly isLinux?: boolean;
  history(arch: Arch): Promise<readonly HistoryEntry[]>;
  /** Undefined for an image that has been deleted. */
  image(digest: string): Promise<Partial<WithdrawnImage> | undefined>;
}

/** The releases that a history marks as withdrawn, oldest first. One that was resumed has been published again since. */
function stillWithdrawn(history: readonly HistoryEntry[]): Pick<WithdrawnImage, "digest" | "version" | "revision">[] {
  const isResumed = (entry: HistoryEntry, index: number): boolean =>
    history.slice(0, index).some((later) =>
      !later.withdrawn && (later.digest === entry.digest ||
        (!/^rollback/.test(later.reason) && later.revision === entry.revision && isSameVersion(later, entry)))
    );
  return history.filter((entry, index) => entry.withdrawn && !isResumed(entry, index))
    .map(({ digest, version, revision }) => ({ digest, version, revision })).reverse();
}

/** The rollback that a hold stands for. */
export function rollbackInHold({ time, reason, images }: OldHold): Rollback {
  const restored = Object.fromEntries(Object.entries(images).map(([arch, { restored }]) => [arch, restored]));
  return { time, reason, status: "unknown", restored, dropped: [] };
}

/**
 * The rollback and the withdrawn images that a hold stands for; undefined if it has been lifted. A hold names only the
 * latest rollback's images, so the earlier ones come from the history.
 */
export async function migrateHold(
  hold: OldHold,
  { variant, isLinux, history, image }: HeldVariant,
): Promise<{ rollback: Rollback; withdrawn: WithdrawnImage[] } | undefined> {
  const { time, reason, images } = hold;
  const held = ARCHITECTURES.flatMap((arch) => images[arch] ? [{ arch, ...images[arch] }] : []);
  if (held.length === 0) return undefined;
  const entries = await allFinished(held.map(async ({ arch, restored, withdrawn }) => {
    const earlier = stillWithdrawn(await history(arch))
      .filter((entry) => !withdrawn.some(({ digest }) => digest === entry.digest));
    // The image itself has the last word, because an architecture that never got the release names another's.
    return await allFinished([...earlier, ...withdrawn].map(async (named): Promise<WithdrawnImage> => (
      { time, reason, variant, arch, isLinux, restored, ...named, ...await image(named.digest) }
    )));
  }));
  return {
    rollback: rollbackInHold(hold),
    withdrawn: [...new Map(entries.flat().map((entry) => [entry.digest, entry])).values()],
  };
}
