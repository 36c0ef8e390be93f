import { boundedSearch, patternError } from "../../core/pattern.ts";
import type { Stream } from "../../core/process.ts";
import type { App } from "../backend.ts";

// How much earlier text is searched again with each write, so that a match may span writes and lines.
const CARRY = 4096;

/** Tells whether a piece of log holds what is waited for. */
export type Matcher = (text: string) => boolean;

/** Matches `wanted` as literal text, or as a regex if it is one: `[app] ready` is usually meant literally. */
export async function readyMatcher(wanted: string): Promise<Matcher> {
  const isRegex = /[\\^$.*+?()[\]{}|]/.test(wanted) && !patternError(wanted);
  const search = isRegex ? await boundedSearch(wanted) : undefined;
  return (text) => text.includes(wanted) || !!search?.(text);
}

/** Makes a search over a stream of writes, in bounded memory. */
export function streamSearch(matches: Matcher): (text: string, stream: Stream) => boolean {
  const carried = { stdout: "", stderr: "" };
  return (text, stream) => {
    const window = carried[stream] + text;
    // What is carried starts at a line where it can, or `^` would match in the middle of one.
    const excess = window.length - CARRY;
    const lineStart = window.indexOf("\n", excess) + 1;
    carried[stream] = excess > 0 ? window.slice(lineStart || excess) : window;
    return matches(window);
  };
}

/** Follows an app's log from its start. True once it matches; false if the log ends first. */
export async function watchLog(
  app: App,
  { matches, signal }: { matches: Matcher; signal: AbortSignal },
): Promise<boolean> {
  const found = new AbortController();
  const search = streamSearch(matches);
  const onText = (text: string, stream: Stream): void => {
    if (!found.signal.aborted && search(text, stream)) found.abort();
  };
  try {
    await app.followLog({ onText, signal: AbortSignal.any([signal, found.signal]) });
  } catch (error) {
    if (!found.signal.aborted) throw error;
  }
  return found.signal.aborted;
}
