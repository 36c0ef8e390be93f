// Runs a Containerfile's builder stages by themselves, or takes their results from the published release.

import { resolve } from "node:path";
import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { MASK, slowHash } from "../core/secrets.ts";
import { formatAge, timestamp, unique } from "../core/text.ts";
import { userlandVersion, VERSION_SCRIPT } from "../pkg/version.ts";
import type { LayerPlan, RecordedStage } from "../plan/build_record.ts";
import type { Target } from "../plan/plan.ts";
import {
  type BuilderStage,
  type Containerfile,
  type Parent,
  parseContainerfile,
  triggeredSources,
  withSources,
} from "../project/containerfile.ts";
import { hashFiles } from "../project/fingerprint.ts";
import { type BuildInputs, HOST_ARGUMENTS, pathsMatching } from "../project/inputs.ts";
import type { Project } from "../project/project.ts";
import { borrow } from "../registry/borrow.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import { ImageFiles } from "../tools/image_files.ts";
import { cutImage } from "../tools/podman/build.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { markAsOurs } from "../tools/podman/garbage.ts";
import type { Image } from "../tools/podman/images.ts";
import { whyNotKept, whyRun } from "./reuse.ts";

/** What a build may take from the published release. */
export interface EarlierRelease {
  readonly split?: LayerPlan;
  readonly stages: readonly (RecordedStage & { readonly image: PublishedImage })[];
  /** Why none of its stages may be reused. */
  readonly whyNone?: string;
  /** The version that a build which reuses a stage must give. */
  readonly version?: string;
}

/** What the stages of one build work with. */
export interface StageJob {
  readonly target: Target;
  readonly engine: Engine;
  readonly project: Project;
  readonly inputs: BuildInputs;
  readonly earlier: EarlierRelease;
  /** Holds the pulled images until the build has ended. */
  readonly cleanup: AsyncDisposableStack;
  /** The stored image of a parent. */
  imageOf(parent: Parent): Promise<Image | undefined>;
  build(parsed: Containerfile): Promise<Image>;
}

/** A builder stage that is ready: the image to copy from, and what is recorded if its results are kept. */
export interface ReadyStage {
  readonly name: string;
  readonly id: string;
  readonly recorded?: RecordedStage;
}

const majors = new Memo<Promise<number | undefined>>();

function freeBsdMajor(engine: Engine, { id }: Image): Promise<number | undefined> {
  return majors.get(id, async () => {
    await using files = new ImageFiles(engine, id);
    return parseInt(userlandVersion(new TextDecoder().decode(await files.read(VERSION_SCRIPT))) ?? "") || undefined;
  });
}

/** A base counts only by its FreeBSD release. An image that the stage copies from is one of its sources. */
async function keyOf(
  { paths }: BuilderStage,
  { parsed, job }: { parsed: Containerfile; job: StageJob },
): Promise<string> {
  const { engine, target, inputs, imageOf } = job;
  const parents = await allFinished(
    [...parsed.parents, ...inputs.parsed.parents.filter(({ isBase }) => isBase)].map(async (parent) => {
      const image = await imageOf(parent);
      const isBase = parent.isBase || parsed.stages.some(({ from }) => from === parent.reference);
      return image && (isBase ? await freeBsdMajor(engine, image) : image.id);
    }),
  );
  const stages = parsed.stages.map(({ scope, ...stage }) => ({
    ...stage,
    scope: Object.entries(scope).filter(([name]) => !HOST_ARGUMENTS.includes(name)),
  }));
  const triggered = triggeredSources(
    (await allFinished(parsed.parents.map(imageOf))).flatMap((image) => image?.history ?? []),
  );
  const files = await hashFiles({ ...inputs, parsed: withSources(parsed, triggered) });
  // Slowly, because the key is published and the config's arguments may hold a secret.
  return slowHash(JSON.stringify([stages, paths, files, parents, target.arch]), "stage");
}

/** The image with only what later stages take from a stage. */
async function keepResults(
  { paths }: BuilderStage,
  { image: { id }, job: { engine, target } }: { image: Image; job: StageJob },
): Promise<string> {
  await using files = new ImageFiles(engine, id);
  const root = paths.some((path) => /[*?[]/.test(path)) ? await files.folder({ forUs: true }) : "";
  const named = unique(paths.flatMap((path) => pathsMatching(path, root)).map((path) => resolve("/", path)));
  const cut = await cutImage(engine, { id, paths: named, arch: target.arch });
  await markAsOurs(engine, [cut]);
  return `sha256:${cut}`;
}

async function readyStage(
  builder: BuilderStage,
  { slot, job }: { slot: number; job: StageJob },
): Promise<ReadyStage[]> {
  const { target, engine, project, inputs: { args, given }, earlier, cleanup } = job;
  const { name, text } = builder;
  const read = (args: BuildInputs["args"]): Containerfile =>
    parseContainerfile(text, { args, arch: target.arch, host: engine });
  const parsed = read(args);
  if (parsed.commands.length === 0) return [];
  const obstacle = whyNotKept(builder, read({ ...args, ...Object.fromEntries(given.map((name) => [name, MASK])) }));
  if (obstacle) {
    log.info(`${target.label} runs the stage ${name} in every build, because ${obstacle}`);
    return [];
  }
  const key = await keyOf(builder, { parsed, job });
  const stored = earlier.stages.find((stage) => stage.name === name);
  const why = earlier.whyNone ?? whyRun(stored, { key, maxAge: project.maxAge });
  const pulled = why ? undefined : await borrow(stored!.image, { engine, cleanup }).catch(asFailure);
  if (stored && pulled && !(pulled instanceof Failure)) {
    log.info(
      `${target.label} reuses the stage ${name}, which ran ${formatAge(Date.now() - Date.parse(stored.built))} ago`,
    );
    return [{
      name,
      id: pulled.image.id,
      recorded: { name, key, id: stored.id, slot, built: stored.built, reused: true },
    }];
  }
  log.info(`${target.label} runs the stage ${name}, because ${why ?? reasonOf(pulled)}`);
  const image = await job.build(parsed);
  await markAsOurs(engine, [image.id]);
  const id = await keepResults(builder, { image, job })
    .catch((error: unknown) =>
      log.warn(`${target.label} cannot store the stage ${name}: ${reasonOf(asFailure(error))}`)
    );
  return [{
    name,
    id: image.id,
    recorded: id ? { name, key, id, slot, built: timestamp(), reused: false } : undefined,
  }];
}

/** Gets the stages that `build.reuse_stages` names ready. Any other runs as part of the build. */
export async function readyStages(job: StageJob): Promise<ReadyStage[]> {
  const { project: { reuseStages = [] }, inputs: { parsed } } = job;
  const wanted = parsed.builders.filter(({ name }) => reuseStages.includes("*") || reuseStages.includes(name));
  const ready: ReadyStage[] = [];
  for (const [slot, builder] of wanted.entries()) ready.push(...await readyStage(builder, { slot, job }));
  return ready;
}
