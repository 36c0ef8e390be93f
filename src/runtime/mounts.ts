import { resolve } from "node:path";
import { Failure } from "../core/errors.ts";
import { stat } from "../core/files.ts";
import { env } from "../core/system.ts";
import { locateSetting, type Project } from "../project/project.ts";
import { isHostPath, type Volume } from "../project/volumes.ts";
import type { Spec, Subject } from "./spec.ts";

/** The folder whose ownership the ownership test looks at. */
export const CONFIG_DIR = "/config";

/** The absolute form of a volume's host path. */
export function hostPath({ dir }: Project, source: string): string {
  return resolve(dir, source.replace(/^~(?=\/|$)/, () => env("HOME") ?? "~"));
}

/** The spec's volumes with host paths made absolute, and one at /config if the ownership test needs it. */
export function resolveMounts({ project }: Subject, spec: Spec): Volume[] {
  const mounts = spec.volumes.map((volume) => {
    if (!volume.source || !isHostPath(volume.source)) return volume;
    const source = hostPath(project, volume.source);
    const location = locateSetting(project, "volumes");
    if (!stat(source)) throw new Failure(`cit.volumes mounts ${volume.source}, which does not exist`, { location });
    if (spec.puid && `${volume.target}/`.startsWith(`${CONFIG_DIR}/`) && !volume.options?.split(",").includes("ro")) {
      const advice = "mount it with :ro and list it in cit.puid_ignore, or set cit.puid to false";
      throw new Failure(`the ownership test would change the owner of ${volume.source}; ${advice}`, { location });
    }
    return { ...volume, source };
  });
  if (!spec.puid) return mounts;
  // It must have a name, to outlast the first container.
  const own = mounts.find(({ target, source }) => target === CONFIG_DIR && source);
  return own
    ? mounts
    : [{ source: "puid", target: CONFIG_DIR }, ...mounts.filter(({ target }) => target !== CONFIG_DIR)];
}
