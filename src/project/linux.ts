import { join } from "node:path";
import { isFile } from "../core/files.ts";
import type { Project } from "./project.ts";
import type { Variant } from "./variants.ts";

/** The file from which a project's Linux image is built. */
export const LINUX_CONTAINERFILE = "Containerfile.linux";

/** The architectures of Linux images. */
export const LINUX_ARCHITECTURES = ["amd64", "aarch64"] as const;

/** Whether a project also has a Linux image. */
export function hasLinuxImage({ dir }: Project): boolean {
  return isFile(join(dir, LINUX_CONTAINERFILE));
}

/** The variant that a project's Linux image goes with. */
export function defaultVariant({ variants }: Project): Variant | undefined {
  return variants.find((variant) => variant.default) ?? variants[0];
}

/** The tag of a variant's Linux image, before its architecture. */
export function linuxTag(tag: string): string {
  return tag.endsWith("-linux") ? tag : `${tag}-linux`;
}

/** The project as `--os linux` sees it. Its one variant gets no alias, version tag or list of its own. */
export function asLinux(project: Project): Project {
  const { tag = "latest", auto_version, puid } = defaultVariant(project) ?? {};
  const containerfile = LINUX_CONTAINERFILE;
  const variant = { tag: linuxTag(tag), joins: tag, containerfile, args: {}, aliases: [], auto_version, puid };
  return {
    ...project,
    isLinux: true,
    type: "app",
    architectures: LINUX_ARCHITECTURES,
    variants: hasLinuxImage(project) ? [{ ...variant, location: { file: containerfile } }] : [],
    pkgCacheUrl: undefined,
    // These are about FreeBSD's packages and jails.
    audit: { fail: "never" },
    metadata: { ...project.metadata, appjail: undefined },
  };
}

/** Whether a base is one of Docker's official images, which are all for Linux. */
export function isLinuxBase(reference = ""): boolean {
  return reference.startsWith("docker.io/library/");
}
