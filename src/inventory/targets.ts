import { resolve } from "node:path";
import { ignoreFailure } from "../core/errors.ts";
import { isFile } from "../core/files.ts";
import { log } from "../core/log.ts";
import { which } from "../core/system.ts";
import { baseOf, buildRecordOf } from "../plan/build_record.ts";
import type { BuiltImage } from "../plan/built.ts";
import { imageNameOf } from "../plan/graph.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { readRecipe } from "../project/containerfile.ts";
import { remoteName } from "../project/names.ts";
import { Refused } from "../registry/access.ts";
import type { PublishedImage } from "../registry/client.ts";
import { findPublished } from "../registry/published.ts";
import { Registries } from "../registry/registries.ts";
import { sbomOf, storedImage, systemOf } from "./built.ts";
import { describeConfig, type Description } from "./description.ts";
import type { Published } from "./published.ts";

/** A plan, and the way to its registries. It needs no podman. */
export interface Outlook {
  readonly plan: Plan;
  readonly registries: Registries;
}

/** What one of a target's tags holds for its architecture. */
export function imageUnder(
  tag: string,
  { plan, registries, target }: Outlook & { target: Target },
): Promise<PublishedImage | undefined> {
  const { repository } = plan;
  return findPublished({ image: (at, arch) => registries.image({ repository, at }, arch) }, { ...target, tag });
}

/** Whether an image is built on another: its first layers are that image's. */
export function isBuiltOn({ config }: PublishedImage, parent: PublishedImage): boolean {
  return (parent.config.rootfs?.diff_ids ?? []).every((layer, index) => layer === config.rootfs?.diff_ids?.[index]);
}

async function countParentLayers(
  image: PublishedImage,
  { plan: { project }, registries, target }: Outlook & { target: Target },
): Promise<number | undefined> {
  const record = buildRecordOf(project.name, { ...image, annotations: image.manifest.annotations });
  if (record) return baseOf(record)?.layers ?? 0;
  if (!isFile(resolve(project.dir, target.variant.containerfile))) return undefined;
  const base = readRecipe(project.dir, target).parents.find(({ isBase }) => isBase);
  if (!base) return 0;
  const name = remoteName(base.reference);
  const parent = name && await registries.image(name, target.arch).catch(ignoreFailure);
  return parent && isBuiltOn(image, parent) ? parent.config.rootfs?.diff_ids?.length : undefined;
}

/** The published image of a target; undefined if there is none. */
export async function publishedImage(outlook: Outlook, target: Target): Promise<Published | undefined> {
  const { plan, registries } = outlook;
  const image = plan.registry.known ? await imageUnder(target.variant.tag, { ...outlook, target }) : undefined;
  return image && {
    client: registries.client(plan.repository),
    image,
    session: registries.reach.session,
    parentLayers: () => countParentLayers(image, { ...outlook, target }),
  };
}

/** The same for a comparison. Registries do not tell a stranger whether a repository is private or does not exist. */
export function predecessorOf(outlook: Outlook, target: Target): Promise<Published | undefined> {
  const { repository } = outlook.plan;
  return publishedImage(outlook, target).catch((error: unknown) => {
    if (!(error instanceof Refused) || outlook.registries.client(repository).repository.basicAuth) throw error;
    log.warn(`${target.label} counts as not published, because ${repository} cannot be read without a login`);
    return undefined;
  });
}

/** A built image, with or without its application packages. */
export async function describeBuilt(
  built: BuiltImage,
  { plan, applications }: { plan: Plan; applications?: boolean },
): Promise<Description> {
  const contents = applications && which("trivy")
    ? await sbomOf(built, plan)
    : await systemOf(storedImage(built, plan));
  return { ...describeConfig(imageNameOf(plan, built.target), built.image), contents };
}
