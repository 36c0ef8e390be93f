import { allFinished } from "../core/concurrency.ts";
import { asFailure, reasonOf } from "../core/errors.ts";
import { remove } from "../core/files.ts";
import { log } from "../core/log.ts";
import { counted } from "../core/text.ts";
import { findSurplus } from "../core/trim.ts";
import { Workspace } from "../core/workspace.ts";
import { LABELS } from "../core/labels.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { findGarbage, removeGarbage } from "../tools/podman/garbage.ts";
import type { Run } from "../pipeline/run.ts";

/** Something that can go. */
export interface Leftover {
  readonly description: string;
  /** Absent where the sweep of its run removes it, in the right order. */
  remove?(): Promise<void> | void;
}

/** What earlier builds have left in a store. */
export async function oldImagesOn(engine: Engine): Promise<Leftover[]> {
  const ids = await findGarbage(engine, { before: Workspace.earliestStart(), variantLabel: LABELS.variant });
  const description = `${counted(ids.length, "unused image")} of earlier builds${
    engine.connection ? ` on ${engine.name}` : ""
  }`;
  return ids.length > 0 ? [{ description, remove: () => removeGarbage(engine, ids) }] : [];
}

/** Old cache entries and runtimes. */
export function oldFiles(): Leftover[] {
  const paths = findSurplus();
  const description = `${counted(paths.length, "old entry")} in dbuild's caches`;
  return paths.length > 0 ? [{ description, remove: () => paths.forEach((path) => remove(path)) }] : [];
}

/** Removes both at the end of a run. A failure only warns, since the next run tries again. */
export async function tidyUp({ hosts, session }: Run, { withStore }: { withStore: boolean }): Promise<void> {
  if (session.signal.aborted) return;
  const finders = [oldFiles, ...(withStore ? hosts.engines : []).map((engine) => () => oldImagesOn(engine))];
  await allFinished(finders.map(async (find) => {
    try {
      for (const { description, remove } of await find()) {
        await remove?.();
        log.info(`removed ${description}`);
      }
    } catch (error) {
      if (!session.signal.aborted) log.warn(reasonOf(asFailure(error)));
    }
  }));
}
