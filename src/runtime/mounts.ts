import { resolve } from "node:path";
import { Failure } from "../core/errors.ts";
import { stat } from "../core/files.ts";
import { env } from "../core/system.ts";
import { locateSetting, type Project } from "../project/project.ts";
import { isHostPath, isWritable, type Volume } from "../project/volumes.ts";
import type { Launch } from "./spec.ts";
import { CONFIG_DIR } from "./volumes.ts";

/** The absolute form of a volume's host path. */
export function hostPath({ dir }: Project, source: string): string {
  return resolve(dir, source.replace(/^~(?=\/|$)/, () => env("HOME") ?? "~"));
}

/** The spec's volumes with host paths made absolute. */
export function resolveMounts({ subject: { project }, spec }: Launch): Volume[] {
  return spec.volumes.map((volume) => {
    if (!volume.source || !isHostPath(volume.source)) return volume;
    const source = hostPath(project, volume.source);
    const location = locateSetting(project, "volumes");
    if (!stat(source)) throw new Failure(`cit.volumes mounts ${volume.source}, which does not exist`, { location });
    if (spec.puid && `${volume.target}/`.startsWith(`${CONFIG_DIR}/`) && isWritable(volume)) {
      const advice = "mount it with :ro, or set cit.puid to false";
      throw new Failure(`the ownership test would change the owner of ${volume.source}; ${advice}`, { location });
    }
    return { ...volume, source };
  });
}
