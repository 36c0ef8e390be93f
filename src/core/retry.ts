import { log } from "./log.ts";
import { sleep } from "./poll.ts";

const PAUSES_MS = [500, 1500, 4000];
const LONGEST_PAUSE_MS = 30_000;

/** Why an attempt is worth repeating, and how long the other side asks us to wait. */
export interface Setback {
  readonly cause: string;
  readonly pauseMs?: number;
}

/** The one retry loop: repeats an attempt while its outcome is a setback, and returns the last outcome. */
export async function retry<T>(
  attempt: () => Promise<T>,
  { action, signal, setbackOf }: { action: string; signal: AbortSignal; setbackOf(outcome: T): Setback | undefined },
): Promise<T> {
  for (const usual of PAUSES_MS) {
    const outcome = await attempt();
    const setback = setbackOf(outcome);
    const pause = Math.max(usual, setback?.pauseMs ?? 0);
    if (!setback || pause > LONGEST_PAUSE_MS) return outcome;
    log.warn({ message: `cannot ${action} yet; trying again in ${pause / 1000} s`, details: [setback.cause] });
    await sleep(pause, signal);
  }
  return await attempt();
}
