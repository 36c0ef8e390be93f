import { Failure, messageOf } from "../core/errors.ts";

/** The largest config, compose or template file that dbuild reads. */
export const LARGEST_FILE = 1024 * 1024;

function encodingOf([first, second]: Uint8Array): string {
  // Without a byte-order mark, UTF-16 shows by the zero half of its first character, which YAML keeps to ASCII.
  if (first === 0xff && second === 0xfe || first && second === 0) return "utf-16le";
  if (first === 0xfe && second === 0xff || first === 0 && second) return "utf-16be";
  return "utf-8";
}

/** Decodes a file as editors save it: UTF-8 or UTF-16, with or without a mark, and with any line ending. */
function decodeText(bytes: Uint8Array, file: string): string {
  const encoding = encodingOf(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    // Which code page it is cannot be known, and a wrong guess would end up in labels and patterns.
    const line = new TextDecoder(encoding).decode(bytes).replace(/\ufffd.*/s, "").split("\n").length;
    const message = `this line is not ${encoding.toUpperCase()} (Windows-1252, perhaps); save the file as UTF-8`;
    throw new Failure(message, { location: { file, line } });
  }
  if (text.includes("\0")) throw new Failure("this is not a text file; save it as UTF-8", { location: { file } });
  return text.replace(/\r\n?/g, "\n");
}

/** Reads one of the user's text files. `file` is its name in messages. `anyEncoding` is for files that podman reads. */
export function readUserFile(path: string, file: string, { anyEncoding = false } = {}): string {
  let bytes: Uint8Array | undefined;
  try {
    if (Deno.statSync(path).size <= LARGEST_FILE) bytes = Deno.readFileSync(path);
  } catch (error) {
    throw new Failure(`cannot be read: ${messageOf(error)}`, { location: { file } });
  }
  if (!bytes) throw new Failure("the file is larger than the limit of 1 MiB", { location: { file } });
  return anyEncoding ? new TextDecoder().decode(bytes) : decodeText(bytes, file);
}
