import { resolve } from "node:path";
import { unique } from "../core/text.ts";
import { appService } from "../project/project.ts";
import { isHostPath, type Volume } from "../project/volumes.ts";
import type { Image } from "../tools/podman/images.ts";
import type { Spec, Subject } from "./spec.ts";

/** What a compose file mounts from the host's own system, and single files. */
const NOT_DATA =
  /^\/(dev|proc|sys|run|var\/run|usr\/share)(\/|$)|^\/etc\/(localtime|timezone|hosts|passwd|group|machine-id)$|\/[^/]+\.(?!d$)\w+$/;

function isWritable({ options = "" }: Volume): boolean {
  return !options.split(",").includes("ro");
}

/** The folders that some images declare as volumes. */
export function declaredVolumes(images: readonly (Image | undefined)[]): string[] {
  return unique(
    images.flatMap((image) => Object.keys(image?.settings.Volumes ?? {})).map((path) => resolve("/", path)),
  );
}

/** The folders in which the project's compose file keeps the app's data. */
export function composeVolumes({ project }: Subject): string[] {
  return (appService(project)?.volumes ?? []).filter(isWritable).map(({ target }) => target)
    .filter((target) => /^\/[^$]+$/.test(target) && !NOT_DATA.test(target)).map((target) => resolve(target));
}

/** A spec's volumes, and one for each folder that it lacks. Each gets a name, so that it outlasts a container. */
export function lastingVolumes({ volumes }: Spec, folders: readonly string[]): Volume[] {
  const added = folders.filter((path) => !volumes.some(({ target }) => resolve(target) === path)).map((
    target,
  ): Volume => ({ target }));
  return [...volumes, ...added].map((volume, index) => ({ ...volume, source: volume.source ?? `upgrade-${index}` }));
}

/** The folders of those volumes that start empty and belong to the test. */
export function dataFolders(volumes: readonly Volume[]): string[] {
  return volumes.filter((volume) => isWritable(volume) && !isHostPath(volume.source ?? "")).map(({ target }) =>
    resolve(target)
  );
}
