// Some registries let a version tag be written only once. It then stays on the version's first build.

import { ARCH_SPELLINGS } from "../../core/arch.ts";
import { CacheEntry } from "../../core/cache.ts";
import { problemsOf } from "../../core/errors.ts";
import { fixedTags, releaseTags } from "../../plan/tags.ts";
import type { Tagging } from "../../registry/access.ts";
import type { RegistryClient } from "../../registry/client.ts";
import type { Manifest } from "../../registry/manifests.ts";
import { referenceTo } from "../../tools/skopeo.ts";
import type { ImageTags } from "./artifacts.ts";

/** Harbor answers 412, Quay 409, and the others say so in words. */
const REFUSAL = /immutable|already exists|cannot be overwritten|HTTP (409|412)\b/i;

/** Whether a write has failed because its tag may not move. */
export function isImmutable(error: unknown): boolean {
  return problemsOf(error).some(({ message, details = [] }) =>
    // The reference goes first, since an image may be called "immutable".
    !/PROJECTPOLICYVIOLATION/i.test(message) && REFUSAL.test([message, ...details].join(" ").replace(/\S*\/\S*/g, ""))
  );
}

/** Points a tag at a manifest. Harbor and Quay refuse that for an immutable tag even if it holds the manifest already. */
export async function writeTag(client: RegistryClient, manifest: Manifest, to: Tagging): Promise<void> {
  try {
    await client.use((access) => access.tag(manifest, to));
  } catch (error) {
    if (!isImmutable(error) || (await client.manifest(to.tag))?.digest !== manifest.digest) throw error;
  }
}

/** The digest on which a tag has been found to stay, so that later runs on this machine do not try again. */
export function immutableTag(client: RegistryClient, tag: string): CacheEntry<string> {
  return new CacheEntry("immutable-tags", referenceTo(client.repository, tag));
}

/** Whether a tag is one of an artifact's that hold its version. */
export function isVersionTag({ variant, version }: ImageTags, tag: string): boolean {
  const fixed = fixedTags(variant);
  return releaseTags(variant, version).some((plain) =>
    !fixed.includes(plain) && [plain, ...ARCH_SPELLINGS.map((arch) => `${plain}-${arch}`)].includes(tag)
  );
}
