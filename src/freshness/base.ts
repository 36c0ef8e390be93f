import { Failure, ignoreFailure } from "../core/errors.ts";
import { MASK } from "../core/secrets.ts";
import { isDigest } from "../core/text.ts";
import { isBuiltOn } from "../inventory/base_image.ts";
import { parentArch } from "../plan/graph.ts";
import { releaseTags } from "../plan/tags.ts";
import type { Parent } from "../project/containerfile.ts";
import { DOCKER_HUB, type RemoteName, remoteName } from "../project/names.ts";
import { hostOf } from "../registry/credentials.ts";
import { parentImage } from "../registry/registries.ts";
import { layersOf, type PublishedImage } from "../registry/snapshot.ts";
import { rollbackOf } from "../release/publish/ancestry.ts";
import { allParts, type CheckInput, type Observation } from "./assessment.ts";

function hasMoved(
  { record, published: image }: CheckInput,
  { parent, current }: { parent: Parent; current: PublishedImage },
): boolean {
  const used = record?.parents.filter(({ reference, architecture }) =>
    [parent.reference, MASK].includes(reference) && architecture === current.config.architecture
  );
  if (used?.length) return !used.some(({ id }) => id === current.manifest.config?.digest);
  if (parent.isBase) return !isBuiltOn(layersOf(image), layersOf(current));
  // An image that is only copied from leaves no layers behind, but one that is younger than its child is not the same.
  const [made, built] = [current, image].map(({ config }) => Date.parse(config.created ?? ""));
  if (!made || !built) throw new Failure(`nothing tells which ${parent.reference} the published image was built from`);
  return made > built;
}

/** Whether a name is one of the target's own tags, which each rebuild would move again. */
function isItself({ plan, target, published }: CheckInput, { repository, at }: RemoteName): boolean {
  const { variant, suffix } = target;
  const tags = releaseTags(variant, published.version);
  return repository === remoteName(plan.repository)?.repository && tags.some((tag) => [tag, tag + suffix].includes(at));
}

async function checkParent(parent: Parent, input: CheckInput): Promise<Observation[]> {
  const { plan, target, registries } = input;
  const name = remoteName(parent.reference);
  if (parent.reference.includes("$")) throw new Failure(`dbuild cannot work out which image ${parent.reference} is`);
  if (!name) return [{ message: `${parent.reference}, which is in no registry`, is: "unwatched" }];
  if (isDigest(name.at) || isItself(input, name)) return [];
  const arch = parentArch(parent, target.arch);
  const snapshot = registries.snapshot(name.repository, plan.registry);
  // Docker Hub counts a manifest as a pull, and tells its digest for free.
  const used = input.record?.parents.find(({ reference }) => reference === parent.reference)?.digest;
  const isOnHub = used && hostOf(name.repository) === DOCKER_HUB && hostOf(plan.registry.prefix) !== DOCKER_HUB;
  if (isOnHub && used === await snapshot.client.use((access) => access.digest(name.at))) return [];
  const current = await parentImage(snapshot, { name, arch, own: plan.registry });
  if (!current) throw new Failure(`the parent ${parent.reference} is not published for ${arch}`);
  if (!hasMoved(input, { parent, current })) return [];
  return (await rollbackOf(snapshot, current).catch(ignoreFailure))?.isRestored
    ? [{ message: `${parent.reference} was rolled back`, parent: parent.reference, isRollback: true }]
    : [{ message: `${parent.reference} has moved`, parent: parent.reference }];
}

/** Whether a parent's tag has moved. */
export function checkBase(input: CheckInput): Promise<Observation[]> {
  return allParts(input.parsed().parents.map((parent) => checkParent(parent, input)));
}
