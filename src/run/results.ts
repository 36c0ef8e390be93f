import { Failure, reasonOf } from "../core/errors.ts";
import { readText, removeResult, writeFile } from "../core/files.ts";
import { toJson } from "../core/log.ts";
import { timestamp } from "../core/text.ts";
import { imageResults, type RunResult } from "../report/run_result.ts";
import type { RunOutcome } from "./table.ts";
import { notify } from "../report/webhook.ts";

/** Does a run, and however that ends, writes its summary file and posts its message. */
export async function withResult(
  { file, signal }: { file?: string; signal: AbortSignal },
  work: (onOutcome: (outcome: RunOutcome) => void) => Promise<void>,
): Promise<void> {
  if (file) removeResult(file);
  let images: RunResult["images"] = [];
  let error: string | undefined;
  try {
    await work((outcome) => images = imageResults(outcome));
    signal.throwIfAborted();
  } catch (thrown) {
    error = reasonOf(signal.aborted ? signal.reason : thrown) || "an image has failed";
    throw thrown;
  } finally {
    const result = { time: timestamp(), error, images };
    await notify(result);
    if (file) writeFile(file, toJson(result));
  }
}

/** Reads a summary file. */
export function readResult(file: string): RunResult {
  const text = readText(file);
  if (text === undefined) throw new Failure(`--last-run is ${file}, which does not exist`);
  try {
    const result = JSON.parse(text) as RunResult;
    if (result.images.every((image) => typeof image.result === "string")) return result;
  } catch {
    // The message below covers it.
  }
  throw new Failure(`--last-run is ${file}, which is not a --summary file of ci-run`);
}
