import { Failure, messageOf } from "./errors.ts";

const encoder = new TextEncoder();
const COLOURS = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, blue: 34 } as const;

let footer: readonly string[] = [];

/** A name that `paint` knows. */
export type Colour = keyof typeof COLOURS;

/** Whether progress goes to a terminal that can redraw lines. */
export const isInteractive: boolean = Deno.stderr.isTerminal() && Deno.env.get("TERM") !== "dumb";

/** Colours text that is bound for stderr, where that is wanted. */
export function paint(colour: Colour, text: string): string {
  return isInteractive && !Deno.env.get("NO_COLOR") ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}

function writeAll(stream: { writeSync(bytes: Uint8Array): number }, text: string): void {
  const bytes = encoder.encode(text);
  for (let written = 0; written < bytes.length;) written += stream.writeSync(bytes.subarray(written));
}

/** Writes to stdout. A result that cannot be delivered is a failure. */
export function writeStdout(text: string): void {
  try {
    writeAll(Deno.stdout, text);
  } catch (error) {
    throw new Failure(`cannot write to stdout: ${messageOf(error)}`);
  }
}

/** Writes whole lines to stderr, above the footer, which `nextFooter` may replace. */
export function writeStderr(text: string, nextFooter: readonly string[] = footer): void {
  const erase = footer.length > 0 ? `\x1b[${footer.length}F\x1b[J` : "";
  footer = nextFooter;
  // Wrapping is off for the footer, or a narrow terminal would spoil the count of lines to erase.
  const redraw = footer.length > 0 ? `\x1b[?7l${footer.join("\n")}\n\x1b[?7h` : "";
  try {
    writeAll(Deno.stderr, erase + text + redraw);
  } catch {
    // Nobody reads the progress any more. The work, and above all its clean-up, goes on.
  }
}
