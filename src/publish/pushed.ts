import { join } from "node:path";
import { messageOf } from "../core/errors.ts";
import { readText, writeFile } from "../core/files.ts";
import { log } from "../core/log.ts";
import { cacheDir } from "../core/system.ts";

function fileOf({ repository, imageId }: { repository: string; imageId: string }): string | undefined {
  return cacheDir(join("pushed", repository, imageId));
}

/** Remembers the digest that a repository holds an image under. This is a cache, so failing to write it fails nothing. */
export function rememberDigest(image: { repository: string; imageId: string }, digest: string): void {
  const file = fileOf(image);
  try {
    if (file) writeFile(file, digest);
  } catch (error) {
    log.debug(`dbuild sbom will not know this digest: ${messageOf(error)}`);
  }
}

/** The digest under which an image was pushed from here, if it was. The store's own digest is in no registry. */
export function pushedDigest(image: { repository: string; imageId: string }): string | undefined {
  try {
    return readText(fileOf(image) ?? "");
  } catch {
    return undefined;
  }
}
