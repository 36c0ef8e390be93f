// What later stages copy from a builder stage, kept in the project's registry. The release's build record vouches for it.

import type { PublishedStage } from "../../build/reuse/stages.ts";
import { testStateOf } from "../../cit/verdicts.ts";
import type { Arch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { asFailure } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { isBuiltOn } from "../../inventory/base_image.ts";
import { baseOf, buildRecordOf, type RecordedStage } from "../../plan/build_record.ts";
import type { BuiltImage } from "../../plan/built.ts";
import type { RegistryClient } from "../../registry/client.ts";
import type { Registries } from "../../registry/registries.ts";
import type { PublishedImage } from "../../registry/snapshot.ts";
import { podmanOutput } from "../../tools/podman/engine.ts";
import { pushImage } from "../../tools/podman/images.ts";
import { stageTag } from "../history/records.ts";
import { withdrawnAbove } from "./ancestry.ts";
import type { VariantIn } from "./releases.ts";
import { withdrawalsOf } from "../history/withdrawals.ts";

async function storeStage({ engine, target }: BuiltImage, stage: RecordedStage, client: RegistryClient): Promise<void> {
  const tag = stageTag({ variant: target.variant.tag, arch: target.arch }, stage.slot);
  if ((await client.manifest(tag))?.config?.digest === stage.id) return;
  const action = `store the stage ${stage.name} of ${target.label}`;
  const request = { id: stage.id, repository: client.name, tag, authFile: client.repository.authFile };
  podmanOutput(action, await pushImage(engine, request));
  log.info(`${target.label} has stored its stage ${stage.name} for later builds`);
}

/** Stores the stages of published images that have passed their tests. A failure only warns. */
export async function storeStages(
  images: readonly BuiltImage[],
  { name, client }: { name: string; client: RegistryClient },
): Promise<void> {
  await allFinished(images.flatMap((built) => {
    const stages = buildRecordOf(name, built.image)?.stages ?? [];
    return (stages.length > 0 && testStateOf(built) === "passed" ? stages : []).map((stage) =>
      storeStage(built, stage, client).catch((error: unknown) => log.warn(asFailure(error)))
    );
  }));
}

/** The stages that a published image's record names. */
export async function publishedStages(
  published: PublishedImage,
  where: VariantIn & { arch: Arch; registries: Registries },
): Promise<PublishedStage[]> {
  const { plan: { project: { name }, registry: own }, variant, snapshot, arch, registries } = where;
  const record = buildRecordOf(name, published);
  if (!record?.stages) return [];
  const { images } = await withdrawalsOf(where);
  const withdrawn = await allFinished(
    images.filter((entry) => entry.arch === arch).map(({ digest }) => snapshot.image(digest, arch)),
  );
  const barred = withdrawn.flatMap((image) => (image && buildRecordOf(name, image)?.stages) ?? []);
  const base = baseOf(record);
  const badParents = base ? await withdrawnAbove(base, { registries, own, arch }) : [];
  return await allFinished(record.stages.map(async (stage) => {
    const { id, slot, built, ranOn = [] } = stage;
    if (barred.some((other) => other.id === id)) return { ...stage, whyNot: "a withdrawn release had the same one" };
    if (badParents.some(({ layers, time }) => layers ? isBuiltOn(ranOn, layers) : time >= built)) {
      return { ...stage, whyNot: "it ran on a parent that has been withdrawn" };
    }
    const image = await snapshot.image(stageTag({ variant: variant.tag, arch }, slot), arch);
    return image?.manifest.config?.digest === id
      ? { ...stage, image }
      : { ...stage, whyNot: "the registry no longer has the stored one" };
  }));
}
