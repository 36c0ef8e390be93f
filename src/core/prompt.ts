import { abortable } from "./poll.ts";
import { writeStderr } from "./terminal.ts";

/** Asks a question on stderr. Only `y` or `yes` on stdin agrees; the end of input does not. */
export async function confirm(question: string, signal: AbortSignal): Promise<boolean> {
  writeStderr(`${question} [y/N] `);
  const buffer = new Uint8Array(256);
  const length = await abortable(Deno.stdin.read(buffer), signal) ?? 0;
  if (!Deno.stdin.isTerminal()) writeStderr("\n");
  return /^y(es)?$/i.test(new TextDecoder().decode(buffer.subarray(0, length)).trim());
}
