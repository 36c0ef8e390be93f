import { resolve } from "node:path";
import { parseArch } from "../core/arch.ts";
import { allFinished, inBackground } from "../core/concurrency.ts";
import { asFailure, Failure, Failures, ignoreFailure } from "../core/errors.ts";
import { isFile } from "../core/files.ts";
import { log } from "../core/log.ts";
import { env } from "../core/system.ts";
import { formatDuration, timestamp } from "../core/text.ts";
import { rememberSystem, systemOf } from "../inventory/built.ts";
import { noteGivenValues } from "../inventory/given_args.ts";
import { foreignPrograms } from "../inventory/programs.ts";
import { baseOf, type BuildRecord, identityOf } from "../plan/build_record.ts";
import { type BuiltImage, checkArchitecture } from "../plan/built.ts";
import { baseAnnotations, descriptionAnnotation, LABELS } from "../plan/labels.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { readRecipe, type Recipe } from "../project/containerfile.ts";
import { type BuildInputs, ignoreFileOf, inputsOf } from "../project/inputs.ts";
import type { Project } from "../project/project.ts";
import { ParentPuller, type Pull, type PullPolicy } from "../registry/puller.ts";
import type { Registries } from "../registry/registries.ts";
import { headRevision } from "../tools/git.ts";
import { ImageFiles } from "../tools/image_files.ts";
import { amendImage, buildImage } from "../tools/podman/build.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { markAsOurs } from "../tools/podman/garbage.ts";
import { type Image, inspectImage } from "../tools/podman/images.ts";
import { warnOfCheckout } from "./checkout.ts";
import { CacheUse } from "./layer_cache.ts";
import { bringParents, type FreshParent, pinAheadOfLists, pinFor } from "./pinned_parents.ts";
import { BuildProgress } from "./progress.ts";
import { describeInputs, ownPackages, warnOfKeptValues } from "./record.ts";
import { readVersion, versionFile } from "./version.ts";

/** How the user wants images built. */
export interface BuildChoices {
  readonly noCache: boolean;
  /** Whether layers that an earlier run built may be used. */
  readonly reuseLayers: boolean;
  readonly pull: PullPolicy;
}

/** What the builds of one run share. */
export interface BuildSettings extends BuildChoices {
  readonly project: Project;
  readonly puller: ParentPuller;
  readonly registries: Registries;
  /** Whether builds run side by side, so that each line must say whose it is. */
  readonly prefixed: boolean;
  /** When the run's builds began, on the clock of `performance.now()`. */
  readonly since: number;
  readonly created: string;
  readonly revision?: string;
}

function creationTime(): string {
  const epoch = env("SOURCE_DATE_EPOCH");
  if (epoch === undefined) return timestamp();
  if (!/^\d{1,11}$/.test(epoch)) throw new Failure(`SOURCE_DATE_EPOCH is "${epoch}"; use whole seconds since 1970`);
  return timestamp(new Date(Number(epoch) * 1000));
}

/** Checks what can be checked before the first build starts, and settles what all of them share. */
export async function prepareBuilds(
  { project, variants, registry }: Plan,
  options: BuildChoices & Pick<BuildSettings, "prefixed" | "registries">,
): Promise<BuildSettings> {
  const missing = variants.filter(({ containerfile }) => !isFile(resolve(project.dir, containerfile)));
  if (missing.length > 0) {
    throw new Failures(missing.map(({ tag, containerfile, location }) => ({
      message: `the variant ${tag} needs ${containerfile}, which does not exist`,
      location,
    })));
  }
  return {
    project,
    ...options,
    puller: new ParentPuller(options.pull, registry),
    since: performance.now(),
    created: creationTime(),
    revision: await headRevision(project.dir),
  };
}

async function inspectBuilt(engine: Engine, id: string): Promise<Image> {
  const image = await inspectImage(engine, id);
  if (!image) throw new Failure(`the image ${id.slice(0, 12)} was removed as soon as it was built`);
  return image;
}

/**
 * podman reuses a cached `ENV X=$ARG` step even when the argument has changed, and only a later cache miss puts
 * that right. Where no RUN follows, this label causes the miss. `labelImage` overwrites it.
 */
function cacheBreaker({ endsWithVariableSetting }: Recipe, { session }: Engine): Record<string, string> {
  return endsWithVariableSetting ? { [LABELS.variant]: session.workspace.name("build") } : {};
}

/** Makes a handler that puts the target's name before a failure's message. */
function blame({ label }: Target): (error: unknown) => never {
  return (error) => {
    throw error instanceof Failure ? new Failure(`${label} ${error.message}`, error) : error;
  };
}

/** An image that has neither labels nor a name yet, and what it was built from. */
export interface UnlabelledImage {
  readonly image: Image;
  readonly inputs: BuildInputs;
  readonly recorded: Omit<BuildRecord, "version" | "of">;
}

/** Where a target is built, and on what. */
export interface BuildJob extends Pick<Pull, "engine" | "mayUseStored"> {
  readonly settings: BuildSettings;
  readonly fresh: readonly FreshParent[];
  /** Called once podman has run the Containerfile. */
  onBuilt(): void;
}

/** Runs the user's Containerfile. */
async function runContainerfile(
  target: Target,
  { engine, settings, fresh, mayUseStored, onBuilt }: BuildJob,
): Promise<UnlabelledImage> {
  const { project: { dir }, puller, revision } = settings;
  const recipe = readRecipe(dir, target, engine);
  const inputs = inputsOf(dir, target, recipe);
  await warnOfCheckout(target, inputs);
  log.info(`${target.label} building ${target.variant.containerfile}${engine.connection ? ` on ${engine.name}` : ""}`);
  const others = recipe.parents.filter((parent) => !pinFor(parent, fresh));
  const pinned = [...fresh, ...await pinAheadOfLists(others, { ...settings, target, engine }).catch(blame(target))];
  const named = others.filter((parent) => !pinFor(parent, pinned));
  await allFinished([puller.pull(named, { engine, arch: target.arch, mayUseStored }), bringParents(engine, fresh)])
    .catch(
      blame(target),
    );
  // Naming a parent by its ID moves no tag in the store, and works where the name is made of arguments.
  const substitute = pinned.length === 0 ? undefined : {
    text: recipe.pinned((parent) => pinFor(parent, pinned)?.image.id),
    ignoreFile: ignoreFileOf(dir, target.variant.containerfile),
  };
  // A secret that no step mounts is not sent to another host.
  const token = !engine.connection || recipe.mountsSecret ? env("GITHUB_TOKEN") : undefined;
  const prefix = settings.prefixed ? `[${target.variant.tag}${target.suffix}] ` : "";
  const cache = new CacheUse();
  await using cleanup = new AsyncDisposableStack();
  cleanup.defer(() => markAsOurs(engine, cache.stageEnds));
  const isStale = (): boolean => !settings.reuseLayers && cache.hasLayerOfOtherRun;
  const attempt = async (noCache: boolean): Promise<Image> => {
    using progress = new BuildProgress(target.label, prefix);
    const id = await buildImage(engine, {
      dir,
      substitute,
      containerfile: target.variant.containerfile,
      arch: target.arch,
      args: target.buildArgs,
      labels: cacheBreaker(recipe, engine),
      secrets: token ? { github_token: token } : {},
      volumes: settings.noCache ? [] : target.cacheVolumes,
      noCache,
      cacheSince: settings.reuseLayers ? undefined : settings.since,
      mayPull: settings.pull !== "never",
      onLine(line) {
        cache.add(line);
        progress.add(line);
      },
    }).catch((error: unknown) => {
      if (error instanceof Failure) progress.reveal(error);
      return blame(target)(error);
    });
    onBuilt();
    return await inspectBuilt(engine, id);
  };

  // At the build's start, so that a file which is edited during it does not count as built.
  const recording = inBackground(describeInputs(target, { engine, inputs, pinned, revision }));
  const first = await attempt(settings.noCache).catch(asFailure).finally(() => Promise.allSettled([recording]));
  if (first instanceof Failure && !isStale()) throw first;
  // podman 4 takes a cached step for a match whatever architecture it was built for.
  const isFit = !(first instanceof Failure) && !isStale() &&
    !(cache.isUsed && parseArch(first.architecture) !== target.arch);
  if (!isFit) log.info(`${target.label} got layers of another run or architecture; building again without the cache`);
  const image = isFit ? first : await attempt(true);
  checkArchitecture({ target, image });
  cache.claim(image.id);
  warnOfKeptValues(target, { image, inputs });
  const base = pinned.find(({ isBase }) => isBase);
  const baseName = base && { [LABELS.baseName]: base.reference, [LABELS.baseDigest]: base.digest ?? "" };
  return { image: { ...image, annotations: { ...image.annotations, ...baseName } }, inputs, recorded: await recording };
}

async function findVersion(
  files: ImageFiles,
  { target, project }: { target: Target; project: Project },
): Promise<string | undefined> {
  if (target.variant.auto_version === false) return undefined;
  const version = await readVersion(files, project.type).catch(blame(target));
  if (!version) log.warn(`${target.label} has no version in ${versionFile(project.type)}, so it gets no version tag`);
  return version;
}

/** Labels an unlabelled image. Only then does it get the name that `test` and `push` look for. */
async function labelImage(
  target: Target,
  job: { unlabelled: UnlabelledImage; engine: Engine; settings: BuildSettings; started: number },
): Promise<BuiltImage> {
  const { engine, settings: { project, created, revision } } = job;
  const { image: unlabelled, inputs, recorded } = job.unlabelled;
  await using files = new ImageFiles(engine, unlabelled.id);
  const version = await findVersion(files, { target, project });
  // Unknown values are written empty, or the parent's would show through.
  const labels = {
    [LABELS.created]: created,
    [LABELS.revision]: revision ?? "",
    [LABELS.version]: version ?? "",
    [LABELS.variant]: target.variant.tag,
  };
  const parent = baseOf(recorded)?.id ?? null;
  // A damaged package database is for the audit and the SBOM to complain of.
  const contents = await systemOf({ engine, image: unlabelled, arch: target.arch, parent }, files).catch(ignoreFailure);
  // Elsewhere this would mean copying the whole image.
  const foreign = files.isOpen
    ? foreignPrograms({ root: await files.folder(), settings: unlabelled.settings }, target.arch)
    : [];
  const record: BuildRecord = {
    version: 1,
    of: identityOf(project.name, labels),
    ...recorded,
    built: project.maxAge && env("SOURCE_DATE_EPOCH") ? timestamp() : undefined,
    foreign: foreign.length > 0 ? foreign : undefined,
    packages: contents && ownPackages(contents, inputs.recipe),
  };
  noteGivenValues(record, inputs);
  const amending = amendImage(engine, {
    id: unlabelled.id,
    reference: target.buildRef,
    labels,
    annotations: {
      ...baseAnnotations(unlabelled.annotations),
      ...descriptionAnnotation(project.metadata.description),
      [LABELS.buildRecord]: JSON.stringify(record),
    },
  });
  // The files are put away while the labels go on.
  await allFinished<unknown>([amending, files[Symbol.asyncDispose]()]);
  const image = await inspectBuilt(engine, await amending);
  if (contents) rememberSystem(image, contents);
  const ms = performance.now() - job.started;
  log.ok(
    `${target.label} built as ${target.buildRef}${version ? `, version ${version},` : ""} in ${formatDuration(ms)}`,
  );
  return { target, engine, image, reference: target.buildRef, ms };
}

/** Builds a target, and labels its image. */
export async function buildTarget(target: Target, job: BuildJob): Promise<BuiltImage> {
  const started = performance.now();
  const unlabelled = await runContainerfile(target, job);
  return await labelImage(target, { ...job, unlabelled, started }).catch(async (error: unknown) => {
    await markAsOurs(job.engine, [unlabelled.image.id]);
    throw error;
  });
}
