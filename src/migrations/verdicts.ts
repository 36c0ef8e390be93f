import { join } from "node:path";
import { readText } from "../core/files.ts";
import { cacheDir } from "../core/system.ts";

/** The verdict that an older release kept in a folder for the image's ID. The first releases named no gates. */
export function verdictById(id: string, backend: string): { passed: boolean; gates: string[] } | undefined {
  const file = cacheDir(join("verdicts", id, backend));
  try {
    const word = file && readText(file)?.trim();
    if (word !== "pass" && word !== "fail") return undefined;
    return { passed: word === "pass", gates: readText(`${file}.gates`)?.split("\n").filter(Boolean) ?? [] };
  } catch {
    return undefined;
  }
}
