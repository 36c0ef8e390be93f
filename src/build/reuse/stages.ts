// Runs a Containerfile's builder stages by themselves, or takes their results from the published release.

import { asFailure, Failure, reasonOf } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { formatAge, timestamp } from "../../core/text.ts";
import type { LayerPlan, RecordedStage } from "../../plan/build_record.ts";
import {
  argumentsOf,
  type BuilderStage,
  parseContainerfile,
  withMaskedArguments,
} from "../../project/containerfile.ts";
import { borrow } from "../../registry/borrow.ts";
import type { PublishedImage } from "../../registry/snapshot.ts";
import { markAsOurs } from "../../tools/podman/garbage.ts";
import type { Build } from "../build.ts";
import { imageOf, pinnedId } from "../pinned_parents.ts";
import { buildContainerfile } from "../podman_build.ts";
import { freeBsdMajor, stageKey } from "./key.ts";
import { isWanted, whyNotKept, whyRun } from "./rules.ts";

/** A stage of the published release, with the image that holds it or the reason not to use it. */
export type PublishedStage = RecordedStage & ({ readonly image: PublishedImage } | { readonly whyNot: string });

/** What a build may take from the published release. */
export interface EarlierRelease {
  readonly split?: LayerPlan;
  readonly stages: readonly PublishedStage[];
  /** Why none of its stages may be reused. */
  readonly whyNone?: string;
  /** The version that a build which reuses a stage must give. */
  readonly version?: string;
  /** How old a stage may be. */
  readonly maxAge?: number;
}

interface StageJob extends Build {
  /** Holds the pulled images until the build has ended. */
  readonly cleanup: AsyncDisposableStack;
}

/** A builder stage that is ready: the image to copy from, and what is recorded if its results are kept. */
interface ReadyStage {
  readonly name: string;
  readonly id: string;
  readonly recorded?: RecordedStage;
}

/** Pulls the published release's copy of a stage, or says why the stage must run. */
async function takeStored(
  { name, key }: Pick<RecordedStage, "name" | "key">,
  { earlier, engine, cleanup }: StageJob,
): Promise<RecordedStage | string> {
  const stored = earlier.stages.find((stage) => stage.name === name);
  if (!stored) return earlier.whyNone ?? "the published release has not stored it";
  if ("whyNot" in stored) return stored.whyNot;
  const { image, ...recorded } = stored;
  const why = whyRun(stored, { key, maxAge: earlier.maxAge });
  if (why) return why;
  const pulled = await borrow(image, { engine, cleanup }).catch(asFailure);
  return pulled instanceof Failure ? reasonOf(pulled) : recorded;
}

async function readyStage(builder: BuilderStage, job: StageJob & { slot: number }): Promise<ReadyStage[]> {
  const { target, target: { label, arch }, engine, inputs, slot } = job;
  const { name, text, sources } = builder;
  const parsed = parseContainerfile(text, { args: argumentsOf(target), arch, host: engine });
  if (parsed.commands.length === 0) return [];
  const obstacle = whyNotKept(builder, withMaskedArguments(parsed, target, engine));
  const base = inputs.parsed.parents.find(({ isBase }) => isBase);
  const origin = obstacle ? undefined : await stageKey(builder, {
    inputs: { ...inputs, parsed },
    base: base && await imageOf(base, job),
    imageOf: (parent) => imageOf(parent, job),
    majorOf: (image) => freeBsdMajor(engine, image),
  });
  if (!origin) {
    log.info(`${label} runs the stage ${name} in every build, because ${obstacle ?? "one of its images is unknown"}`);
    return [];
  }
  const stored = await takeStored({ name, key: origin.key }, job);
  if (typeof stored !== "string") {
    log.info(`${label} reuses the stage ${name}, which ran ${formatAge(Date.now() - Date.parse(stored.built))} ago`);
    return [{ name, id: stored.id.replace("sha256:", ""), recorded: { ...stored, slot, reused: true } }];
  }
  log.info(`${label} runs the stage ${name}, because ${stored}`);
  const image = await buildContainerfile(job, { parsed, text: parsed.pinned(pinnedId(job)) });
  await markAsOurs(engine, [image.id]);
  const { storedForm } = await import("./stored_form.ts");
  const id = await storedForm(engine, { id: image.id, sources, arch }).catch(asFailure);
  if (id instanceof Failure) {
    log.warn(`${label} cannot store the stage ${name}: ${reasonOf(id)}`);
    return [{ name, id: image.id }];
  }
  // The image is built from the stored form now too, so that the tests see what a patch will get.
  return [{ name, id, recorded: { name, ...origin, id: `sha256:${id}`, slot, built: timestamp(), reused: false } }];
}

/** Gets the stages that `build.reuse_stages` names ready. Any other runs as part of the build. */
export async function readyStages(job: StageJob): Promise<ReadyStage[]> {
  const wanted = job.inputs.parsed.builders.filter((builder) =>
    isWanted(builder, job.settings.project.reuseStages ?? [])
  );
  const ready: ReadyStage[] = [];
  for (const [slot, builder] of wanted.entries()) ready.push(...await readyStage(builder, { ...job, slot }));
  return ready;
}
