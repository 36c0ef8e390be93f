import { ociArch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { labelOf } from "../../core/labels.ts";
import { compareAppVersions } from "../../pkg/app_version.ts";
import { releaseTag, versionTag } from "../../plan/tags.ts";
import { hasLinuxImage, LINUX_ARCHITECTURES, linuxTag } from "../../project/linux.ts";
import type { PublishedImage } from "../../registry/snapshot.ts";
import type { Images, VariantIn } from "./releases.ts";

/** The Linux images that go into a variant's lists, and words for each that does not. */
export interface LinuxImages {
  readonly joined: readonly PublishedImage[];
  /** Those of an earlier version that the variant's tag has now, and that nothing replaces yet. */
  readonly lagging: readonly PublishedImage[];
  readonly leftOut: readonly string[];
}

/**
 * Finds the Linux images of the same version as a variant's own. One whose own tag has moved on is still in the lists.
 * Unless `always`, a project is only asked about if it has a Containerfile.linux, or has had Linux images before.
 */
export async function findLinuxImages(
  { plan: { project }, variant, snapshot }: VariantIn,
  { images, always }: { images: Images; always?: boolean },
): Promise<LinuxImages> {
  const own = [...images.values()];
  const linuxEntries = async (tag: string): Promise<{ digest: string; architecture: string }[]> =>
    ((await snapshot.manifest(tag))?.manifests ?? []).flatMap(({ digest, platform }) =>
      platform?.os === "linux" && !own.some(({ manifest }) => manifest.digest === digest)
        ? [{ digest, ...platform }]
        : []
    );
  const isAsked = !project.isLinux &&
    (always || hasLinuxImage(project) || (await linuxEntries(variant.tag)).length > 0);
  if (!isAsked) return { joined: [], lagging: [], leftOut: [] };
  const versionOf = ({ version = "" }: PublishedImage): string => version;
  const agrees = (image?: PublishedImage): image is PublishedImage =>
    !!image && !!versionOf(image) && own.some((other) => versionTag(versionOf(other)) === versionTag(versionOf(image)));
  const lists = [variant.tag, ...own.map((image) => releaseTag(variant, image.version))];
  const listed = (await allFinished(lists.map(linuxEntries))).flat();
  const inUse = await linuxEntries(variant.tag);
  const found = await allFinished(LINUX_ARCHITECTURES.map(async (arch) => {
    const tagged = await snapshot.image(`${linuxTag(variant.tag)}-${ociArch(arch)}`, arch);
    const entries = agrees(tagged) ? [] : listed.filter(({ architecture }) => architecture === ociArch(arch));
    const earlier = await allFinished(entries.map(({ digest }) => snapshot.image(digest, arch)));
    // An image that was built from the variant's own Containerfile is not its Linux image, whatever it runs on.
    const others = earlier.filter((image) => image && labelOf(image.labels, "variant") !== variant.tag);
    const joined = [tagged, ...others].find(agrees);
    const lagging = joined || !hasLinuxImage(project)
      ? undefined
      : others.find((image) =>
        image && inUse.some(({ digest }) => digest === image.manifest.digest) &&
        own.some((other) => compareAppVersions(versionOf(image), versionOf(other)) !== 1)
      );
    return { tagged, joined, lagging };
  }));
  return {
    joined: found.flatMap(({ joined }) => joined ?? []),
    lagging: found.flatMap(({ lagging }) => lagging ?? []),
    leftOut: found.flatMap(({ tagged, joined, lagging }) =>
      tagged && !joined
        ? `${tagged.foundAt} has version ${versionOf(tagged) || "none"}, and not that of :${variant.tag}, so ${
          lagging ? "the version's tags" : "the lists"
        } go without it`
        : []
    ),
  };
}
