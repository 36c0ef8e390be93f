import { ignoreFailure } from "../core/errors.ts";
import { which } from "../core/system.ts";
import { baseOf, buildRecordOf } from "../plan/build_record.ts";
import type { BuiltImage } from "../plan/built.ts";
import { imageNameOf } from "../plan/graph.ts";
import type { Plan, PlannedTarget } from "../plan/plan.ts";
import { remoteName } from "../project/names.ts";
import type { Registries } from "../registry/registries.ts";
import { layersOf, type PublishedImage } from "../registry/snapshot.ts";
import { isBuiltOn, namedBase } from "./base_image.ts";
import { sbomOf, storedImage, systemOf } from "./built.ts";
import { describeStored, type Description } from "./description.ts";
import type { Contents } from "./inventory.ts";
import { publishedContents } from "./published.ts";

/** A target, and the way to its registry. It needs no podman. */
export interface RegistryTarget extends PlannedTarget {
  readonly registries: Registries;
}

async function countParentLayers(image: PublishedImage, where: RegistryTarget): Promise<number | undefined> {
  const { registries, plan, target: { arch } } = where;
  const record = buildRecordOf(plan.project.name, image);
  if (record) return baseOf(record)?.layers ?? 0;
  const base = namedBase(where);
  if (base === null) return 0;
  const name = remoteName(base ?? "");
  const parent = name &&
    await registries.snapshot(name.repository, plan.registry).image(name.at, arch).catch(ignoreFailure);
  return parent && isBuiltOn(layersOf(image), layersOf(parent)) ? layersOf(parent).length : undefined;
}

/** What a target's published image holds, and which of that came with its parent. */
export function targetContents(
  image: PublishedImage,
  where: RegistryTarget & { applications?: boolean; fromLayers?: boolean },
): Promise<Contents> {
  return publishedContents(image, { ...where, parentLayers: () => countParentLayers(image, where) });
}

/** A built image, with or without its application packages. */
export async function describeBuilt(
  built: BuiltImage,
  { plan, applications }: { plan: Plan; applications?: boolean },
): Promise<Description> {
  const contents = applications && which("trivy")
    ? await sbomOf(built, plan)
    : await systemOf(storedImage(built, plan));
  return { ...describeStored(imageNameOf(plan, built.target), built), contents };
}
