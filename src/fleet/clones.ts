// The folders that a fleet run works in.
import { allFinished } from "../core/concurrency.ts";
import { Failure, messageOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { poll } from "../core/poll.ts";
import { unique } from "../core/text.ts";
import { fastForward, topLevel } from "../tools/git.ts";
import { type Folder, forFewAtOnce } from "./projects.ts";

function openFolder(root: string): Deno.FsFile {
  try {
    return Deno.openSync(root);
  } catch (error) {
    throw new Failure(`cannot lock ${root}: ${messageOf(error)}`);
  }
}

/** Waits until no other run works in these folders, and keeps the others out. The kernel unlocks, however a run ends. */
export async function lockFolders(roots: readonly string[], signal: AbortSignal): Promise<Disposable> {
  using cleanup = new DisposableStack();
  // In one order, so that no two runs wait for each other.
  for (const root of unique(roots.map((root) => Deno.realPathSync(root))).sort()) {
    const folder = cleanup.use(openFolder(root));
    if (folder.tryLockSync(true)) continue;
    log.warn(`waiting for another dbuild run, which is at work in ${root}`);
    await poll(() => Promise.resolve({ ok: folder.tryLockSync(true), detail: "" }), { deadline: Infinity, signal });
  }
  return cleanup.move();
}

/** Why some projects were not updated, by their paths. */
export type CloneWarnings = ReadonlyMap<string, readonly string[]>;

/** Fast-forwards each clean clone. `unread` are those whose remote could not be read. */
export async function updateClones(
  folders: readonly Folder[],
  signal: AbortSignal,
): Promise<{ unread: readonly Folder[]; warnings: CloneWarnings }> {
  const tops = await allFinished(folders.map(({ path }) => topLevel(path)));
  // Several projects may share one repository.
  const clones = Map.groupBy(folders, ({ path }, index) => tops[index] ?? path);
  const sharers = new Map(clones.values().map((own) => [own[0]!, own]));
  const warnings = new Map<string, string[]>();
  const { broken } = await forFewAtOnce([...sharers.keys()], async (first) => {
    const obstacle = await fastForward(first.path, signal);
    if (!obstacle) return;
    log.warn(`it is not updated, because ${obstacle}`);
    for (const { path } of sharers.get(first)!) warnings.set(path, [`its clone is not updated, because ${obstacle}`]);
  });
  return { unread: broken, warnings };
}
