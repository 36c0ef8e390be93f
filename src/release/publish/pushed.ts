import { CacheEntry } from "../../core/cache.ts";

/** The digest under which an image was pushed from here. The store's own digest is in no registry. */
export function pushedDigest(repository: string, imageId: string): CacheEntry<string> {
  return new CacheEntry("pushed-2", `${repository} ${imageId.replace("sha256:", "")}`);
}
