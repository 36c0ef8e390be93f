import { type Arch, ociArch } from "../core/arch.ts";
import { unique } from "../core/text.ts";
import { type PublishedImage, RegistryClient } from "./client.ts";

/** The published image of a variant for one architecture, under today's tag or one that older tools used. */
export async function findPublished(
  client: Pick<RegistryClient, "image">,
  { tag, suffix, arch }: { tag: string; suffix: string; arch: Arch },
): Promise<PublishedImage | undefined> {
  // Older tools wrote -arm64, and amd64 under the bare tag, which may since have become a list.
  for (const name of unique([tag + suffix, `${tag}-${ociArch(arch)}`, tag].filter((name) => suffix || name === tag))) {
    const image = await client.image(name, arch);
    if (image) return image;
  }
  return undefined;
}
