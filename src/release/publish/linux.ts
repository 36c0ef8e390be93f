import { ociArch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { labelOf } from "../../core/labels.ts";
import { compareAppVersions } from "../../pkg/app_version.ts";
import { releaseTag, versionTag } from "../../plan/tags.ts";
import { hasLinuxImage, LINUX_ARCHITECTURES, linuxTag } from "../../project/linux.ts";
import type { Descriptor } from "../../registry/schemas.ts";
import type { PublishedImage } from "../../registry/snapshot.ts";
import type { Images, VariantIn } from "./releases.ts";

/** The Linux images that go into a variant's lists, and words for each that does not. */
interface LinuxImages {
  readonly joined: readonly PublishedImage[];
  /** Those of an earlier version that the variant's tag has now, and that nothing replaces yet. */
  readonly lagging: readonly PublishedImage[];
  readonly leftOut: readonly string[];
}

/** The images that Linux images are sought for. */
export interface LinuxSearch {
  readonly images: Images;
  /** Whether to ask even if the project has no Containerfile.linux, and has had no Linux images before. */
  readonly always?: boolean;
}

/** Finds the Linux images of the same version as a variant's own. One whose own tag has moved on is still in the lists. */
export async function findLinuxImages(where: VariantIn, { images, always }: LinuxSearch): Promise<LinuxImages> {
  const { plan: { project }, variant, snapshot } = where;
  const own = [...images.values()];
  const linuxEntries = async (tag: string): Promise<Descriptor[]> =>
    ((await snapshot.manifest(tag))?.manifests ?? []).filter(({ digest, platform }) =>
      platform?.os === "linux" && !own.some(({ manifest }) => manifest.digest === digest)
    );
  const none = { joined: [], lagging: [], leftOut: [] };
  if (project.isLinux) return none;
  const inUse = await linuxEntries(variant.tag);
  if (!always && !hasLinuxImage(project) && inUse.length === 0) return none;
  const versionOf = ({ version = "" }: PublishedImage): string => version;
  const agrees = (image?: PublishedImage): image is PublishedImage =>
    !!image && !!versionOf(image) && own.some((other) => versionTag(versionOf(other)) === versionTag(versionOf(image)));
  const isLagging = (image?: PublishedImage): boolean =>
    !!image && inUse.some(({ digest }) => digest === image.manifest.digest) &&
    own.some((other) => compareAppVersions(versionOf(image), versionOf(other)) !== 1);
  const lists = [variant.tag, ...own.map((image) => releaseTag(variant, image.version))];
  const listed = (await allFinished(lists.map(linuxEntries))).flat();
  const found = await allFinished(LINUX_ARCHITECTURES.map(async (arch) => {
    const tagged = await snapshot.image(`${linuxTag(variant.tag)}-${ociArch(arch)}`, arch);
    const entries = agrees(tagged) ? [] : listed.filter(({ platform }) => platform?.architecture === ociArch(arch));
    const earlier = await allFinished(entries.map(({ digest }) => snapshot.image(digest, arch)));
    // An image that was built from the variant's own Containerfile is not its Linux image, whatever it runs on.
    const others = earlier.filter((image) => image && labelOf(image.labels, "variant") !== variant.tag);
    const joined = [tagged, ...others].find(agrees);
    if (joined) return { joined };
    const lagging = hasLinuxImage(project) ? others.find(isLagging) : undefined;
    const leftOut = tagged && `${tagged.foundAt} has version ${versionOf(tagged) || "none"}, and not that of ` +
        `:${variant.tag}, so ${lagging ? "the version's tags" : "the lists"} go without it`;
    return { lagging, leftOut };
  }));
  return {
    joined: found.flatMap(({ joined }) => joined ?? []),
    lagging: found.flatMap(({ lagging }) => lagging ?? []),
    leftOut: found.flatMap(({ leftOut }) => leftOut ?? []),
  };
}
