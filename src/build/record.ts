import { allFinished } from "../core/concurrency.ts";
import type { Contents } from "../inventory/inventory.ts";
import { type BuildRecord, type OwnPackages, type UsedParent, withoutSecrets } from "../plan/build_record.ts";
import type { Target } from "../plan/plan.ts";
import type { Recipe } from "../project/containerfile.ts";
import { effectiveArguments, fingerprint } from "../project/inputs.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { inspectImage } from "../tools/podman/images.ts";
import { type FreshParent, freshParentFor } from "./fresh_parents.ts";

/** The record is one argument of podman, and Linux allows 128 KiB for that. */
const LARGEST_PACKAGE_LIST = 64_000;

/** Notes what a target is built from. Call it once the parents are in the store. */
export async function describeInputs(
  target: Target,
  { engine, dir, recipe, fresh }: { engine: Engine; dir: string; recipe: Recipe; fresh: readonly FreshParent[] },
): Promise<Omit<BuildRecord, "version" | "of">> {
  const inputs = { dir, containerfile: target.variant.containerfile, recipe, args: target.buildArgs };
  const parents = await allFinished(recipe.parents.map(async (parent): Promise<UsedParent[]> => {
    const { reference, isBase } = parent;
    const own = freshParentFor(parent, fresh);
    // A name that podman cannot look up is for the build to complain of.
    const image = own?.built.image ?? await inspectImage(engine, reference).catch(() => undefined);
    if (!image) return [];
    const { id, architecture, layers } = image;
    // The store's digest of an image that was built here is in no registry.
    const digest = own ? own.digest : image.digest;
    return [{ reference, id: `sha256:${id}`, digest, architecture, layers: isBase ? layers.length : undefined }];
  }));
  return {
    source: await fingerprint(inputs),
    args: withoutSecrets(effectiveArguments(inputs)),
    parents: parents.flat(),
  };
}

/** An image's own packages for its record, so that `outdated` need not fetch the image. */
export function ownPackages({ freebsd, repositories = [] }: Contents): OwnPackages | undefined {
  if (freebsd.some(({ isFromParent }) => isFromParent === undefined)) return undefined;
  const installed = freebsd.flatMap(({ name, version, repository, isFromParent }) =>
    version && repository && !isFromParent ? [[name, version, repository] as [string, string, string]] : []
  );
  return JSON.stringify([installed, repositories]).length <= LARGEST_PACKAGE_LIST
    ? { installed, repositories: [...repositories] }
    : undefined;
}
