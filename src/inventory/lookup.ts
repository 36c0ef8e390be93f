// The one way to find a variant's published image.
import { type Arch, ociArch } from "../core/arch.ts";
import { log } from "../core/log.ts";
import { unique } from "../core/text.ts";
import type { Plan } from "../plan/plan.ts";
import { archSuffix } from "../plan/tags.ts";
import { Refused } from "../registry/access.ts";
import type { RegistryClient } from "../registry/client.ts";
import type { PublishedImage, Snapshot } from "../registry/snapshot.ts";
import type { RegistryTarget } from "./targets.ts";

/** The image that users of one architecture get under a tag now, whether or not it is withdrawn. */
export async function taggedImage(
  { plan, variant, snapshot }: { plan: Pick<Plan, "project">; variant: { tag: string }; snapshot: Snapshot },
  arch: Arch,
  tag = variant.tag,
): Promise<PublishedImage | undefined> {
  const suffix = archSuffix(arch, plan.project);
  // Older tools wrote -arm64, and amd64 under the bare tag, which may since have become a list.
  for (const name of suffix ? unique([tag + suffix, `${tag}-${ociArch(arch)}`, tag]) : [tag]) {
    const image = await snapshot.image(name, arch);
    if (image) return image;
  }
  return undefined;
}

/** Registries do not tell a stranger whether a repository is private or does not exist. */
export function mayBePrivate(error: unknown, { repository }: RegistryClient): boolean {
  return error instanceof Refused && !repository.basicAuth;
}

/** A target's tagged image, as this run first saw it. */
export async function publishedImage(
  { registries, plan, target }: RegistryTarget,
): Promise<PublishedImage | undefined> {
  if (!plan.registry.known) return undefined;
  const snapshot = registries.snapshot(plan.repository, plan.registry);
  return await taggedImage({ plan, variant: target.variant, snapshot }, target.arch);
}

/** The same for a comparison, which goes without an image that may be private. */
export function predecessorOf(where: RegistryTarget): Promise<PublishedImage | undefined> {
  const { registries, plan: { repository, registry }, target } = where;
  return publishedImage(where).catch((error: unknown) => {
    if (!mayBePrivate(error, registries.client(repository, registry))) throw error;
    log.warn(`${target.label} counts as not published, because ${repository} cannot be read without a login`);
    return undefined;
  });
}
