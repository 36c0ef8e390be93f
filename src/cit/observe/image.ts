import { equipmentOf, locate } from "../../inventory/programs.ts";
import type { Subject } from "../../runtime/spec.ts";
import { ImageFiles } from "../../tools/image_files.ts";
import type { ImageObservation } from "./observation.ts";

/** Looks an image's files over, and for some `paths` among them. */
export async function readImage(
  { engine, image, reference }: Subject,
  paths: readonly string[],
): Promise<ImageObservation> {
  await using files = new ImageFiles(engine, image?.id ?? reference);
  const root = await files.folder({ forUs: true });
  return {
    equipment: equipmentOf({ root, settings: image?.settings ?? {} }),
    existing: paths.filter((path) => locate(root, path)),
  };
}
