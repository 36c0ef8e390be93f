import { styleText } from "node:util";
import { Failure, messageOf, ReaderGone } from "./errors.ts";

const encoder = new TextEncoder();

let footer: readonly string[] = [];

/** A name that `paint` knows. */
export type Colour = "bold" | "dim" | "red" | "green" | "yellow" | "blue";

/** Whether progress goes to a terminal that can redraw lines. */
export const isInteractive: boolean = Deno.stderr.isTerminal() && Deno.env.get("TERM") !== "dumb";

/** Colours text that is bound for stderr, where that is wanted. */
export function paint(colour: Colour, text: string): string {
  return isInteractive && !Deno.env.get("NO_COLOR") ? styleText(colour, text, { validateStream: false }) : text;
}

/** Writes all of some text or bytes, which one write need not do. */
export function writeAll(stream: { writeSync(bytes: Uint8Array): number }, content: string | Uint8Array): void {
  const bytes = typeof content === "string" ? encoder.encode(content) : content;
  for (let written = 0; written < bytes.length;) written += stream.writeSync(bytes.subarray(written));
}

/** The size of the terminal, or a usual one if it does not say. */
export function terminalSize(): { rows: number; columns: number } {
  try {
    const { rows, columns } = Deno.consoleSize();
    return { rows: rows || 24, columns: columns || 120 };
  } catch {
    return { rows: 24, columns: 120 };
  }
}

/** Writes to stdout. A result that cannot be delivered is a failure. */
export function writeStdout(text: string): void {
  const shown = footer;
  if (shown.length > 0) writeStderr("", []);
  try {
    writeAll(Deno.stdout, text);
  } catch (error) {
    throw error instanceof Deno.errors.BrokenPipe
      ? new ReaderGone()
      : new Failure(`cannot write to stdout: ${messageOf(error)}`);
  } finally {
    if (shown.length > 0) writeStderr("", shown);
  }
}

/** Writes whole lines to stderr, above the footer, which `nextFooter` may replace. */
export function writeStderr(text: string, nextFooter: readonly string[] = footer): void {
  // Line by line, because tmux saves the screen to its history when all of it is erased at once.
  const erase = "\x1b[F\x1b[2K".repeat(footer.length);
  footer = nextFooter;
  // Wrapping is off for the footer, or a narrow terminal would spoil the count of lines to erase.
  const redraw = footer.length > 0 ? `\x1b[?7l${footer.join("\n")}\n\x1b[?7h` : "";
  try {
    writeAll(Deno.stderr, erase + text + redraw);
  } catch {
    // Nobody reads the progress any more. The work, and above all its clean-up, goes on.
  }
}
