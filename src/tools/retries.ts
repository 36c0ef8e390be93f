import type { Finished } from "../core/process.ts";
import { retry } from "../core/retry.ts";

// Trying these again is useless, and with a wrong password it can get the account locked.
const PERMANENT = /unauthorized|authentication required|denied|invalid username|pull rate limit|x509|certificate/i;
const TRANSIENT =
  /\b(429|50[0234])\b|too ?many ?requests|connection (reset|refused)|broken pipe|\bEOF\b|time(d )?out|closed network connection|server closed|temporary failure|unknown blob|blob unknown|uploading manifest.*digest invalid/i;
// A podman that starts can take another's new staging folder for a stale one, and one that removes an image can take
// a layer that another has just made. podman 4 cannot inspect any image while another is half written.
const STORE_RACE =
  /adding layer with blob .*no such file or directory|\/tempdirs\/temp-dir-|layer not known|locating item named "manifest"/;

/** Whether podman or skopeo met a transient fault of a registry or of the network. */
export function isTransient(output: readonly string[]): boolean {
  // References and addresses go first: an image may be called "certificate", and a tag "1.503".
  const isReference = (word: string): boolean => /[/@]|.:\d/.test(word) && !word.startsWith("username/password");
  const text = output.join("\n").replace(/\S+/g, (word) => isReference(word) ? "" : word);
  return TRANSIENT.test(text) && !PERMANENT.test(text);
}

/** Whether podman failed because another podman worked on the same image store. A failed step never counts. */
export function lostStoreRace(output: readonly string[]): boolean {
  const start = output.findLastIndex((line) => line.startsWith("Error: "));
  const error = start < 0 ? "" : output.slice(start).join(" ");
  return STORE_RACE.test(error) && !error.includes("building at STEP");
}

interface RetryOptions {
  readonly action: string;
  readonly signal: AbortSignal;
  /** The failures that are worth another try. By default, both kinds above. */
  readonly causes?: readonly ((output: readonly string[]) => boolean)[];
}

/** Repeats a command while it fails for a transient reason, and returns its last outcome. */
export function withRetries<T extends Finished>(
  attempt: () => Promise<T>,
  { action, signal, causes = [isTransient, lostStoreRace] }: RetryOptions,
): Promise<T> {
  return retry(attempt, {
    action,
    signal,
    setbackOf: ({ code, tail, isStalled }) =>
      isStalled || (code !== 0 && causes.some((matches) => matches(tail))) ? { cause: tail.at(-1) ?? "" } : undefined,
  });
}
