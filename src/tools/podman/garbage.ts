// Finds the images that dbuild's builds have left. podman remembers an image's earlier names, so the store itself tells.
import { type Engine, podman, podmanOutput, removing, UNLIMITED } from "./engine.ts";
import { listAll, type ListedImage } from "./images.ts";

/** The name that an image without one of its own gets for a moment, such as the end of a builder stage. */
const MARK = "localhost/dbuild-stage";
const IDS_PER_CALL = 200;

/** The name by which a later run knows an image as dbuild's, once it has lost it again. */
export function markOf(id: string): string {
  return `${MARK}:${id.replace("sha256:", "")}`;
}

/** Lets a later run know that these nameless images are dbuild's. It is only tidiness, so it cannot fail. */
export async function markAsOurs(engine: Engine, ids: readonly string[]): Promise<void> {
  await Promise.allSettled(ids.map(async (id) => {
    for (const verb of ["tag", "untag"]) await podman(engine, [verb, id, markOf(id)], removing());
  }));
}

function wasBuiltByUs({ History, Labels }: ListedImage, variantLabel: string): boolean {
  return (History ?? []).some((name) =>
    name.startsWith(`${MARK}:`) || name.endsWith(`:build-${Labels?.[variantLabel]}`)
  );
}

/** A step of a build has never had a name. A parent whose tag has moved on can be pulled again. */
function mayGoWithChild({ History }: ListedImage): boolean {
  return !(History ?? []).some((name) => name.startsWith("localhost/"));
}

/** The nameless images that dbuild built before a time and that nothing uses, and then what only they were built on. */
export function garbageAmong(
  listed: readonly ListedImage[],
  { before, variantLabel }: { before: number; variantLabel: string },
): ListedImage[] {
  const images = new Map(listed.map((image) => [image.Id, image]));
  const children = Map.groupBy(images.values(), ({ ParentId }) => ParentId);
  const garbage = new Set<ListedImage>();
  const isUnused = (image: ListedImage): boolean =>
    !image.Names?.length && !image.Containers && (image.Created + 1) * 1000 <= before &&
    (children.get(image.Id) ?? []).every((child) => garbage.has(child));
  for (const image of images.values()) if (wasBuiltByUs(image, variantLabel) && isUnused(image)) garbage.add(image);
  for (const { ParentId } of garbage) {
    const parent = images.get(ParentId);
    if (parent && isUnused(parent) && (mayGoWithChild(parent) || wasBuiltByUs(parent, variantLabel))) {
      garbage.add(parent);
    }
  }
  return [...garbage];
}

/** The IDs of those in an engine's store, children first. */
export async function findGarbage(engine: Engine, rules: Parameters<typeof garbageAmong>[1]): Promise<string[]> {
  return garbageAmong(await listAll(engine, { withSteps: true }), rules).map(({ Id }) => Id);
}

/** Removes exactly these images. */
export async function removeGarbage(engine: Engine, ids: readonly string[]): Promise<void> {
  for (let at = 0; at < ids.length; at += IDS_PER_CALL) {
    const args = ["rmi", "--ignore", "--no-prune", ...ids.slice(at, at + IDS_PER_CALL)];
    podmanOutput("remove the images of earlier builds", await podman(engine, args, UNLIMITED));
  }
}
