// What an image's parents say about its direction: a rollback above it may rightly lower its version,
// and a stored copy may be old.

import { type Arch, parseArch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { ignoreFailure } from "../../core/errors.ts";
import { isDigest } from "../../core/text.ts";
import { buildRecordOf, type UsedParent } from "../../plan/build_record.ts";
import { labelOf } from "../../core/labels.ts";
import { rollbackInHold } from "../../migrations/holds.ts";
import { parseReference, remoteName } from "../../project/names.ts";
import type { Registry } from "../../project/registry.ts";
import { parentImage, type Registries } from "../../registry/registries.ts";
import { layersOf, type PublishedImage, Snapshot } from "../../registry/snapshot.ts";
import { readOldHold, readWithdrawals } from "../history/records.ts";
import type { Replacement } from "./direction.ts";

const MOST_GENERATIONS = 16;

/** Where to look, and for which architecture. */
export interface Search {
  readonly registries: Registries;
  readonly own: Registry;
  readonly arch: Arch;
}

/** The latest rollback of the variant that a published image belongs to, and whether it has put this image back. */
export async function rollbackOf(
  snapshot: Snapshot,
  image: PublishedImage,
): Promise<{ time: string; isRestored: boolean } | undefined> {
  const variant = labelOf(image.labels, "variant") ?? image.foundAt;
  const rollback = (await readWithdrawals(snapshot))?.rollbacks[variant] ??
    await readOldHold(snapshot, variant).then((hold) => hold && rollbackInHold(hold));
  const restored = rollback?.restored[image.arch];
  return restored && { time: rollback!.time, isRestored: restored.digest === image.manifest.digest };
}

/** The repositories of some parents and of all their ancestors, each with the image that its tag gives today. */
async function ancestorsOf(
  parents: readonly UsedParent[],
  search: Search,
  generation = 1,
): Promise<{ snapshot: Snapshot; image?: PublishedImage }[]> {
  const { registries, own, arch } = search;
  const each = await allFinished(parents.map(async ({ reference }) => {
    const name = remoteName(reference);
    if (!name || isDigest(name.at) || generation > MOST_GENERATIONS) return [];
    const snapshot = new Snapshot(registries.client(name.repository, own));
    const image = await parentImage(snapshot, { name, arch, own }).catch(ignoreFailure);
    const above = (image && buildRecordOf(parseReference(reference).name, image)?.parents) ?? [];
    const others = above.filter((next) => next.reference !== reference);
    return [{ snapshot, image }, ...await ancestorsOf(others, search, generation + 1)];
  }));
  return each.flat();
}

/** The images that rollbacks have withdrawn from a base and its ancestors. One that is gone has no layers. */
export async function withdrawnAbove(
  base: UsedParent,
  search: Search,
): Promise<{ time: string; layers?: readonly string[] }[]> {
  const each = await allFinished((await ancestorsOf([base], search)).map(async ({ snapshot }) => {
    const entries = (await readWithdrawals(snapshot))?.images.filter(({ arch }) => arch === search.arch) ?? [];
    return await allFinished(entries.map(async ({ digest, time }) => {
      const image = await snapshot.image(digest, search.arch);
      return { time, layers: image && layersOf(image) };
    }));
  }));
  return each.flat();
}

/** Whether a new image differs from the published one because one of its ancestors was rolled back. */
export async function followsRollback({ ours, current }: Replacement, search: Search): Promise<boolean> {
  const parents = ours.parents ?? [];
  if (parents.every(({ id }) => current.parents?.some((parent) => parent.id === id))) return false;
  const ancestors = await ancestorsOf(parents, search);
  const rollbacks = await allFinished(
    ancestors.flatMap(({ snapshot, image }) => image ? [rollbackOf(snapshot, image).catch(ignoreFailure)] : []),
  );
  return rollbacks.some((rollback) => rollback && (rollback.isRestored || rollback.time >= (current.created ?? "")));
}

/** The parents that could not be pulled for a new image, and whose stored copies are, or may be, a step back. */
export async function outdatedCopies({ ours, current }: Replacement, search: Search): Promise<string[]> {
  const { registries, own, arch } = search;
  const each = await allFinished((ours.parents ?? []).map(async ({ reference, id, architecture, storedCopyOf }) => {
    if (!storedCopyOf) return [];
    const name = remoteName(reference);
    const where = name && { name, own, arch: parseArch(architecture) ?? arch };
    const latest = where &&
      await parentImage(registries.snapshot(where.name.repository, own), where).catch(ignoreFailure);
    if (latest) return latest.manifest.config?.digest === id ? [] : [reference];
    // Without its registry, a copy will do if the published image has the same, or was built before the copy existed.
    const used = current.parents?.filter((parent) => parent.reference === reference) ?? [];
    const willDo = used.length === 0 || used.some((parent) => parent.id === id) ||
      Date.parse(storedCopyOf) > Date.parse(current.created ?? "");
    return willDo ? [] : [reference];
  }));
  return each.flat();
}
