import { inBackground } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import { sleep } from "../core/poll.ts";
import type { Finished, RunOptions } from "../core/process.ts";
import { secondsIn } from "../core/system.ts";
import { isInteractive } from "../core/terminal.ts";
import { formatDuration } from "../core/text.ts";
import { trafficOf } from "./ps.ts";

const DEFAULT_STALL_S = 300;
const LOOKS_PER_LIMIT = 5;

/** A push, pull or copy. */
interface Transfer {
  readonly action: string;
  readonly signal: AbortSignal;
  /** Whether another host does the work, so that the program's own traffic tells nothing. */
  readonly isRemote?: boolean;
}

/**
 * Runs a program that may rightly take any time, as long as it moves data. podman and skopeo print no progress into a
 * pipe, so the system is asked for their traffic. One that has stalled is stopped, and counts as failed.
 */
export async function watchTransfer(
  start: (options: RunOptions) => Promise<Finished>,
  { action, signal, isRemote }: Transfer,
): Promise<Finished> {
  const limitMs = secondsIn("DBUILD_STALL_TIMEOUT", DEFAULT_STALL_S) * 1000;
  const pauseMs = limitMs / LOOKS_PER_LIMIT;
  const [stalled, over] = [new AbortController(), new AbortController()];
  const watch = async (pid: number): Promise<void> => {
    let before: number | undefined;
    for (let looks = 1, idle = 0; idle < LOOKS_PER_LIMIT; looks++) {
      await sleep(pauseMs, over.signal);
      const traffic = isRemote ? undefined : await trafficOf(pid);
      idle = traffic !== undefined && traffic === before ? idle + 1 : 0;
      before = traffic;
      if (!isInteractive) log.info(`still waiting to ${action}, after ${formatDuration(looks * pauseMs)}`);
    }
    stalled.abort();
  };
  try {
    const onStart = (pid: number): void => void inBackground(watch(pid));
    return await start({ signal: AbortSignal.any([signal, stalled.signal]), timeoutMs: undefined, onStart });
  } catch (error) {
    if (signal.aborted || !stalled.signal.aborted) throw error;
    const tail = [`it moved no data for ${formatDuration(limitMs)}, and was stopped`];
    return { code: 1, stdout: "", tail, isStalled: true };
  } finally {
    over.abort();
  }
}
