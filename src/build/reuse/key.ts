// What must be the same for a stored stage to be reused.

import { Memo } from "../../core/cache.ts";
import { allFinished } from "../../core/concurrency.ts";
import { slowHash } from "../../core/secrets.ts";
import { isBuiltOn } from "../../inventory/base_image.ts";
import { userlandVersion, VERSION_SCRIPT } from "../../pkg/version.ts";
import { type BuilderStage, type Parent, triggeredSources } from "../../project/containerfile.ts";
import { hashFiles } from "../../project/fingerprint.ts";
import { type BuildInputs, HOST_ARGUMENTS } from "../../project/inputs.ts";
import { ImageFiles } from "../../tools/image_files.ts";
import type { Engine } from "../../tools/podman/engine.ts";
import type { Image } from "../../tools/podman/images.ts";
import { withTriggered } from "../record.ts";

const majors = new Memo<Promise<number | undefined>>();

/** The major version of an image's FreeBSD. */
export function freeBsdMajor(engine: Engine, { id }: Image): Promise<number | undefined> {
  return majors.get(id, async () => {
    await using files = new ImageFiles(engine, id);
    return parseInt(userlandVersion(new TextDecoder().decode(await files.read(VERSION_SCRIPT))) ?? "") || undefined;
  });
}

/** Whether an image is the final image's base, or an ancestor of it. One that only adds a setting has no layer for it. */
function isUnder(image: Image, base: Image | undefined): boolean {
  return !!base && isBuiltOn(base.layers, image.layers) && isBuiltOn(base.history, image.history);
}

/** What a stage is built from. */
interface StageInputs {
  /** With the Containerfile up to the stage's end. */
  readonly inputs: BuildInputs;
  /** The final image's base. */
  readonly base?: Image;
  imageOf(parent: Parent): Promise<Image | undefined>;
  majorOf(image: Image): Promise<number | undefined>;
}

/** A stage's key, and the layers under it that the key lets a patch replace. Undefined if one of its images is unknown. */
export async function stageKey(
  { sources }: BuilderStage,
  { inputs, inputs: { parsed }, base, imageOf, majorOf }: StageInputs,
): Promise<{ key: string; ranOn: string[] } | undefined> {
  const images = await allFinished(parsed.parents.map(imageOf));
  if (!images.every((image) => image !== undefined)) return undefined;
  const patchable = images.filter((image, index) =>
    parsed.stages.some(({ from }) => from === parsed.parents[index]!.reference) && isUnder(image, base)
  );
  const parents = await allFinished(
    images.map(async (image) => patchable.includes(image) ? await majorOf(image) : image.id),
  );
  const stages = parsed.stages.map(({ scope, ...stage }) => ({
    ...stage,
    scope: Object.entries(scope).filter(([name]) => !HOST_ARGUMENTS.includes(name)),
  }));
  const triggered = triggeredSources(images.flatMap(({ history }) => history));
  const files = await hashFiles(withTriggered(inputs, triggered));
  return {
    // Slowly, because the key is published and the config's arguments may hold a secret.
    key: await slowHash(JSON.stringify([stages, sources, files, parents, base && await majorOf(base)]), "stage"),
    ranOn: base?.layers.slice(0, Math.max(0, ...patchable.map(({ layers }) => layers.length))) ?? [],
  };
}
