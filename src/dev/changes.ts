import { resolve } from "node:path";
import { ignoreFailure } from "../core/errors.ts";
import { stat } from "../core/files.ts";
import { sleep } from "../core/poll.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { filesOf } from "../project/fingerprint.ts";
import { ignoreFileOf, inputsOf } from "../project/inputs.ts";
import { COMPOSE_FILES, CONFIG_FILES } from "../project/locate.ts";

const WATCH_MS = 200;

/** Changes whenever a file is written that decides how a plan's images are built or started. */
export function sourceStamp({ project: { dir }, targets }: Plan): string {
  const filesFor = (target: Target): string[] => {
    const { containerfile } = target.variant;
    try {
      return [containerfile, ignoreFileOf(dir, containerfile) ?? containerfile, ...filesOf(inputsOf(dir, target))];
    } catch (error) {
      // An editor may be half-way through saving. The build says what is wrong, if it stays so.
      ignoreFailure(error);
      return [containerfile];
    }
  };
  return [...CONFIG_FILES, ...COMPOSE_FILES, ...targets.flatMap(filesFor)].map((path) => {
    const { size, ctime, mtime } = stat(resolve(dir, path)) ?? {};
    return [path, size, ctime?.getTime(), mtime?.getTime()].join();
  }).join("\n");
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
