import { Buffer } from "node:buffer";
import { join } from "node:path";
import { secretSpellings } from "../core/secrets.ts";
import { copiedFiles } from "./fingerprint.ts";
import type { BuildInputs } from "./inputs.ts";

async function holdsAny(path: string, texts: readonly string[]): Promise<boolean> {
  if (!Deno.lstatSync(path).isFile) return false;
  const overlap = Math.max(...texts.map((text) => Buffer.byteLength(text)));
  let window = Buffer.alloc(0);
  for await (const chunk of (await Deno.open(path)).readable) {
    window = Buffer.concat([window.subarray(-overlap), chunk]);
    if (texts.some((text) => window.includes(text))) return true;
  }
  return false;
}

/** The files that a build copies and that hold a secret of this run. */
export async function leakingFiles(inputs: BuildInputs): Promise<string[]> {
  const spellings = secretSpellings();
  const found: string[] = [];
  for (const path of spellings.length > 0 ? copiedFiles(inputs) : []) {
    // The build says what is wrong with a file that cannot be read.
    if (await holdsAny(join(inputs.dir, path), spellings).catch(() => false)) found.push(path);
  }
  return found;
}
