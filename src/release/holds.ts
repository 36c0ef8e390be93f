import { log } from "../core/log.ts";
import { findHold, hasNewSource } from "../freshness/assess.ts";
import type { RegistryTarget } from "../inventory/targets.ts";
import type { BuiltImage } from "../plan/built.ts";
import { originOf } from "./direction.ts";
import { describeHold, type ImageHold, liftsHold } from "./withdrawn.ts";
import { readHold } from "./records.ts";
import type { Snapshot } from "../registry/snapshot.ts";

/** Every run says that an image is held, because it gets no patches meanwhile. */
export function warnOfHold(label: string, hold: ImageHold): void {
  log.warn(
    `${label} is held: it was ${describeHold(hold)}. A new source or version lifts that, and so does dbuild resume`,
  );
}

/** The hold that keeps a built image from being published, if there is one. */
export async function holdAgainst(
  { target, image }: BuiltImage,
  { plan, registries, snapshot }: Omit<RegistryTarget, "target"> & { snapshot: Snapshot },
): Promise<ImageHold | undefined> {
  if (!await readHold(snapshot, target.variant.tag)) return undefined;
  const published = await snapshot.variantImage({ ...target, tag: target.variant.tag });
  const { hold, withdrawn } = await findHold(snapshot, { target, published });
  if (!hold) return undefined;
  const isNew = withdrawn && await hasNewSource({ plan, target, registries }, withdrawn);
  return liftsHold(hold, { ...originOf(plan.project.name, image), hasNewSource: isNew }) ? undefined : hold;
}
