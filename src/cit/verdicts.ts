import { join } from "node:path";
import { messageOf } from "../core/errors.ts";
import { listDir, readText, writeFile } from "../core/files.ts";
import { log } from "../core/log.ts";
import { cacheDir } from "../core/system.ts";
import type { GateResult } from "./result.ts";

/** What is known of an image's tests. */
export type TestState = "passed" | "failed" | "untested";

// One file for each image and backend, so that a pass on one backend cannot wipe out a failure on another.
function folderOf(imageId: string): string | undefined {
  return cacheDir(join("verdicts", imageId));
}

function readVerdicts(imageId: string): Map<string, string> {
  const dir = folderOf(imageId);
  try {
    return new Map(
      dir
        ? listDir(dir).filter((name) => !name.includes(".")).map((
          backend,
        ) => [backend, readText(join(dir, backend))?.trim() ?? ""])
        : [],
    );
  } catch {
    return new Map();
  }
}

/** Remembers how an image did on one backend. This is a cache, so failing to write it fails nothing. */
export function rememberVerdict(
  imageId: string,
  { backend, passed, gates }: {
    backend: string;
    passed: boolean;
    gates: readonly Pick<GateResult, "name" | "verdict">[];
  },
): void {
  const dir = folderOf(imageId);
  try {
    if (!dir) throw new Error("neither HOME nor XDG_CACHE_HOME is set");
    writeFile(join(dir, backend), passed ? "pass\n" : "fail\n");
    const names = gates.filter(({ verdict }) => verdict === "pass").map(({ name }) => `${name}\n`);
    writeFile(join(dir, `${backend}.gates`), names.join(""));
  } catch (error) {
    (passed ? log.debug : log.warn)(`dbuild push will not know this verdict: ${messageOf(error)}`);
  }
}

/** How an image did in its latest test on each backend. */
export function testStateOf(imageId: string): TestState {
  const verdicts = [...readVerdicts(imageId).values()];
  return verdicts.includes("fail") ? "failed" : verdicts.includes("pass") ? "passed" : "untested";
}

/** The gates that an image passed on each backend. A verdict of an older release names none. */
export function gatesPassedBy(imageId: string): Record<string, string[]> {
  const names = (backend: string): string[] =>
    readText(join(folderOf(imageId)!, `${backend}.gates`))?.split("\n").filter(Boolean) ?? [];
  return Object.fromEntries([...readVerdicts(imageId).keys()].map((backend) => [backend, names(backend)]));
}

/** Gives the verdicts of an image to one that differs from it only by its SBOM files. */
export function inheritVerdicts({ from, to }: { from: string; to: string }): void {
  for (const [backend, verdict] of readVerdicts(from)) {
    const gates = gatesPassedBy(from)[backend]!.map((name) => ({ name, verdict: "pass" as const }));
    if (verdict === "pass" || verdict === "fail") rememberVerdict(to, { backend, passed: verdict === "pass", gates });
  }
}
