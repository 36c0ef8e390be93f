import { basename, resolve } from "node:path";
import { ignoreFailure } from "../core/errors.ts";
import { stat } from "../core/files.ts";
import { sleep } from "../core/poll.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { ignoreFileOf, inputsOf } from "../project/inputs.ts";
import { COMPOSE_FILES, CONFIG_FILES } from "../project/locate.ts";
import { sourceEntries, type SourceEntry } from "../project/sources.ts";

const WATCH_MS = 200;
/** What Vim, nano, Emacs, Kate, gedit, JetBrains' editors and the Finder write beside a file. */
const EDITOR_FILE =
  /^(\..*\.(sw[a-px]|kate-swp)|4913|.*~|#.*#|\.#.*|\.goutputstream-.*|.*___jb_(tmp|old)___|\.DS_Store)$/;

function stampOf(path: string, info: Deno.FileInfo | SourceEntry | undefined): string {
  // A folder's times change with each swap file in it.
  const content = info && !info.isDirectory ? [info.size, Number(info.ctime), Number(info.mtime)] : [];
  return [path, info?.mode, ...content].join();
}

function copiedBy(dir: string, target: Target): string[] {
  try {
    return sourceEntries(inputsOf(dir, target)).filter(({ path }) => !EDITOR_FILE.test(basename(path)))
      .map((entry) => stampOf(entry.path, entry));
  } catch (error) {
    // An editor may be half-way through saving. The build says what is wrong, if it stays so.
    return ignoreFailure(error) ?? [];
  }
}

/** Changes whenever a file is written that decides how a plan's images are built or started. */
export function sourceStamp({ project: { dir }, targets }: Plan): string {
  const own = targets.flatMap(({ variant: { containerfile: file } }) => [file, ignoreFileOf(dir, file) ?? file]);
  return [
    ...[...CONFIG_FILES, ...COMPOSE_FILES, ...own].map((path) => stampOf(path, stat(resolve(dir, path)))),
    ...targets.flatMap((target) => copiedBy(dir, target)),
  ].join("\n");
}

/** Returns once a plan's files differ from a stamp, and have come to rest. */
export async function nextChange(plan: Plan, { since, signal }: { since: string; signal: AbortSignal }): Promise<void> {
  for (let before = since;;) {
    await sleep(WATCH_MS, signal);
    const now = sourceStamp(plan);
    if (now !== since && now === before) return;
    before = now;
  }
}
