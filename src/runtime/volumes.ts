import { resolve } from "node:path";
import { unique } from "../core/text.ts";
import { appService } from "../project/project.ts";
import { isWritable, type Volume } from "../project/volumes.ts";
import type { Image } from "../tools/podman/images.ts";
import type { Launch, Subject } from "./spec.ts";

/** The folder whose ownership the ownership test looks at. */
export const CONFIG_DIR = "/config";

/** What a compose file mounts from the host's own system, and single files. */
const NOT_DATA =
  /^\/(dev|proc|sys|run|var\/run|usr\/share)(\/|$)|^\/etc\/(localtime|timezone|hosts|passwd|group|machine-id)$|\/[^/]+\.(?!d$)\w+$/;

/** The folders that some images declare as volumes. */
export function declaredVolumes(images: readonly (Image | undefined)[]): string[] {
  const declared = images.flatMap((image) => Object.keys(image?.settings.Volumes ?? {}));
  return unique(declared.map((path) => resolve("/", path)));
}

/** The folders in which the project's compose file keeps the app's data. */
export function composeVolumes({ project }: Pick<Subject, "project">): string[] {
  return (appService(project)?.volumes ?? []).filter(isWritable).map(({ target }) => target)
    .filter((target) => /^\/[^$]+$/.test(target) && !NOT_DATA.test(target)).map((target) => resolve(target));
}

/** Some volumes, and one for each folder that they lack. Each gets a name, so that it outlasts a container. */
export function withFolderVolumes(volumes: readonly Volume[], folders: readonly string[]): Volume[] {
  const added = unique(folders).filter((path) => !volumes.some(({ target }) => resolve(target) === path));
  return [...volumes, ...added.map((target): Volume => ({ target }))]
    .map((volume, index) => ({ ...volume, source: volume.source ?? `data-${index}` }));
}

/** A spec's volumes, and one wherever users keep the data of this image or of an `earlier` one. */
export function lastingVolumes({ subject, spec }: Launch, earlier?: Image): Volume[] {
  const folders = [...declaredVolumes([subject.image, earlier]), ...composeVolumes(subject)];
  return withFolderVolumes(spec.volumes, [...folders, ...spec.puid ? [CONFIG_DIR] : []]);
}
