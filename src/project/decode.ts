import { isUtf8 } from "node:buffer";
import { legacyHookDecode } from "@exodus/bytes/encoding-lite.js";
import { Failure, messageOf } from "../core/errors.ts";

/** The largest config, compose or template file that dbuild reads. */
const LARGEST_FILE = 1024 * 1024;

/** Decodes a file as editors save it: UTF-8, or UTF-16 with a byte-order mark, and with any line ending. */
function decodeText(bytes: Uint8Array, file: string): string {
  const text = legacyHookDecode(bytes, "utf-8").replace(/\r\n?/g, "\n");
  if (text.includes("\0")) {
    throw new Failure("this is not a text file, or it is UTF-16 without a byte-order mark; save it as UTF-8", {
      location: { file },
    });
  }
  // Which code page it is cannot be known, and a wrong guess would end up in labels and patterns.
  if (text.includes("\ufffd") && !isUtf8(bytes)) {
    const line = text.split("\n").findIndex((line) => line.includes("\ufffd")) + 1;
    throw new Failure("this line is not UTF-8 (Windows-1252, perhaps); save the file as UTF-8", {
      location: { file, line },
    });
  }
  return text;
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

/** The public key in a file, without anything else that the file may hold. */
export function publicKeyIn(file: string): string {
  const [pem] = /-----BEGIN PUBLIC KEY-----[^-]+-----END PUBLIC KEY-----/.exec(readUserFile(file, file)) ?? [];
  if (pem) return pem;
  throw new Failure("this is not a public key; publish.public_key must name a .pub file", { location: { file } });
}
