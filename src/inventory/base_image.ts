import { resolve } from "node:path";
import { isFile } from "../core/files.ts";
import type { PlannedTarget } from "../plan/plan.ts";
import { readContainerfile } from "../project/containerfile.ts";

/** For an image without a build record: the base that its Containerfile names, null for none, or unset if not known. */
export function namedBase({ plan: { project }, target }: PlannedTarget): string | null | undefined {
  if (!isFile(resolve(project.dir, target.variant.containerfile))) return undefined;
  return readContainerfile(project.dir, target).parents.find(({ isBase }) => isBase)?.reference ?? null;
}

/** Whether an image with these layers is built on one with those. */
export function isBuiltOn(layers: readonly string[], baseLayers: readonly string[]): boolean {
  return baseLayers.every((layer, index) => layer === layers[index]);
}
