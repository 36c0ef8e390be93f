import { RETRY_PAUSES_MS } from "../core/http.ts";
import { log } from "../core/log.ts";
import { sleep } from "../core/poll.ts";
import type { Finished } from "../core/process.ts";

// Trying these again is useless, and with a wrong password it can get the account locked.
const PERMANENT = /unauthorized|authentication required|denied|invalid username|pull rate limit|x509|certificate/i;
const TRANSIENT =
  /\b(429|50[0234])\b|too ?many ?requests|connection (reset|refused)|broken pipe|\bEOF\b|time(d )?out|closed network connection|server closed|temporary failure|unknown blob|blob unknown/i;

/** Whether what podman or skopeo printed is worth another try. */
export function isTransient(output: readonly string[]): boolean {
  // References and addresses go first: an image may be called "certificate", and a tag "1.503".
  const isReference = (word: string): boolean => /[/@]|.:\d/.test(word) && !word.startsWith("username/password");
  const text = output.join("\n").replace(/\S+/g, (word) => isReference(word) ? "" : word);
  return TRANSIENT.test(text) && !PERMANENT.test(text);
}

/** Repeats a registry operation while it fails for a passing reason, and returns its last outcome. */
export async function withRetries<T extends Finished>(
  attempt: () => Promise<T>,
  { action, signal }: { action: string; signal: AbortSignal },
): Promise<T> {
  for (const pause of RETRY_PAUSES_MS) {
    const finished = await attempt();
    if (finished.code === 0 || !isTransient(finished.tail)) return finished;
    log.warn({ message: `cannot ${action} yet; trying again in ${pause / 1000} s`, details: finished.tail.slice(-1) });
    await sleep(pause, signal);
  }
  return await attempt();
}
