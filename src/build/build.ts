import { resolve } from "node:path";
import { allFinished, inBackground } from "../core/concurrency.ts";
import { asFailure, Failure, Failures, ignoreFailure, reasonOf } from "../core/errors.ts";
import { isFile } from "../core/files.ts";
import { log } from "../core/log.ts";
import { env } from "../core/system.ts";
import { formatDuration, timestamp } from "../core/text.ts";
import { rememberSystem, systemOf } from "../inventory/built.ts";
import { noteGivenValues } from "../inventory/given_args.ts";
import { fileFactsOf } from "../inventory/file_facts.ts";
import { findLeaks, noteSearch } from "../inventory/leaks.ts";
import { baseOf, type BuildRecord, identityOf } from "../plan/build_record.ts";
import type { BuiltImage } from "../plan/built.ts";
import { baseAnnotations, descriptionAnnotation, LABELS } from "../core/labels.ts";
import type { Plan, Target } from "../plan/plan.ts";
import { fetchesOf } from "../project/commands.ts";
import { readContainerfile } from "../project/containerfile.ts";
import { healthchecksOf } from "../project/healthchecks.ts";
import { type BuildInputs, inputsOf } from "../project/inputs.ts";
import type { Project } from "../project/project.ts";
import { type Sought, soughtIn } from "../project/secrets.ts";
import { ParentPuller, type Pull, type PullPolicy } from "../registry/puller.ts";
import type { Registries } from "../registry/registries.ts";
import { headRevision } from "../tools/git.ts";
import { ImageFiles } from "../tools/image_files.ts";
import { amendImage } from "../tools/podman/build.ts";
import { markAsOurs } from "../tools/podman/garbage.ts";
import type { Image } from "../tools/podman/images.ts";
import { type FreshParent, pinnedId, type ReadyParents, readyParents } from "./pinned_parents.ts";
import { blame, buildContainerfile, inspectBuilt } from "./podman_build.ts";
import {
  describeInputs,
  ownPackages,
  type Recorded,
  warnOfKeptValues,
  withEditsSince,
  withTriggered,
} from "./record.ts";
import { type EarlierRelease, readyStages } from "./reuse/stages.ts";
import { findVersion } from "./version.ts";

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
  /** Why a Containerfile is not what its template gives, by its path. */
  readonly templateFaults: ReadonlyMap<string, string>;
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
  options: BuildChoices & Pick<BuildSettings, "prefixed" | "registries" | "templateFaults">,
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

/** Where a target is built, and on what. */
export interface BuildJob extends Pick<Pull, "engine" | "mayUseStored"> {
  readonly settings: BuildSettings;
  readonly fresh: readonly FreshParent[];
  /** What the published release has for a build that splits its layers or reuses stages. */
  readonly earlier: EarlierRelease;
  /** Called once podman has run the Containerfile. */
  onBuilt(): void;
  /** Called if the build takes a stage from the published release. */
  onReuse?(): void;
}

/** What each step of one target's build works with. */
export interface Build extends BuildJob, ReadyParents {
  readonly target: Target;
  readonly inputs: BuildInputs;
  /** A file that is written after this time may or may not be in the image. */
  readonly editsSince: number;
}

/** An image that has neither labels nor a name yet, and what it was built from. */
interface UnlabelledImage {
  readonly image: Image;
  readonly recorded: Recorded;
  readonly sought: Sought;
  /** The leaks in its files, if splitting has read them. */
  readonly inFiles?: readonly string[];
}

/** Reads a target's Containerfile, and gets its parents into the store. */
async function startBuild(target: Target, job: BuildJob): Promise<Build> {
  const { engine, settings: { project: { dir } } } = job;
  const editsSince = Date.now();
  const inputs = inputsOf(dir, target, readContainerfile(dir, target, engine));
  log.info(`${target.label} building ${target.variant.containerfile}${engine.connection ? ` on ${engine.name}` : ""}`);
  const parents = await readyParents(inputs.parsed.parents, { ...job, target }).catch(blame(target));
  return { ...job, ...parents, target, inputs, editsSince };
}

/** Runs the user's Containerfile. */
async function runContainerfile(build: Build): Promise<UnlabelledImage> {
  const { target, inputs, inputs: { parsed }, pinned, onBuilt } = build;
  await using cleanup = new AsyncDisposableStack();
  const recording = describeInputs(build);
  const isOpen = parsed.mountsSecret || target.cacheVolumes.length > 0;
  const seeking = inBackground(
    recording.then(({ triggered }) => soughtIn(withTriggered(inputs, triggered), { isOpen })),
  );
  cleanup.defer(() => seeking.then(() => {}, () => {}));
  const stages = await readyStages({ ...build, cleanup });
  const kept = stages.flatMap(({ recorded }) => recorded ?? []);
  if (kept.some(({ reused }) => reused)) build.onReuse?.();
  const stageIds = new Map(stages.map(({ name, id }) => [name, id]));
  const text = pinned.length + stages.length > 0 ? parsed.pinned(pinnedId(build), stageIds) : undefined;
  const image = await buildContainerfile(build, { parsed, text, onBuilt });
  warnOfKeptValues(image, build);
  const { search, isInReach } = await seeking;
  const inheritsMount = image.history.some((line) => /ONBUILD\s.*type=secret/i.test(line));
  const base = pinned.find(({ isBase }) => isBase);
  const baseName = base && { [LABELS.baseName]: base.reference, [LABELS.baseDigest]: base.digest ?? "" };
  const recorded = { ...await recording, stages: kept.length > 0 ? kept : undefined };
  return {
    image: { ...image, annotations: { ...image.annotations, ...baseName } },
    sought: { search, isInReach: isInReach || inheritsMount },
    recorded: withEditsSince(recorded, build),
  };
}

/** Applies `build.split_layers`. An image that cannot be split stays as it is. */
async function withSplitLayers(plain: UnlabelledImage, build: Build): Promise<UnlabelledImage> {
  const { target: { label }, engine, settings, earlier } = build;
  const most = settings.project.splitLayers;
  if (!most) return plain;
  const { splitImage } = await import("./split/split.ts");
  const job = { engine, most, parentLayers: baseOf(plain.recorded)?.layers ?? 0, previous: earlier.split };
  const search = plain.sought.isInReach ? plain.sought.search : undefined;
  const { image, grouping, leaks } = await splitImage(plain.image, { ...job, search }).catch((error: unknown) => {
    log.warn(`${label} keeps the layers of its build, because it cannot be split: ${reasonOf(asFailure(error))}`);
    return { image: plain.image, grouping: { most }, leaks: undefined };
  });
  return { ...plain, image, inFiles: leaks, recorded: { ...plain.recorded, split: grouping } };
}

/** Labels an unlabelled image. Only then does it get the name that `test` and `push` look for. */
async function labelImage(plain: UnlabelledImage, build: Build): Promise<Image> {
  const { image: unlabelled, recorded, sought, inFiles } = plain;
  const { target, engine, inputs, earlier, settings: { project, created, revision } } = build;
  await using files = new ImageFiles(engine, unlabelled.id);
  const version = await findVersion(files, { target, project });
  // A later stage may look the version up, and the new number must not go onto the old program.
  if (recorded.stages?.some(({ reused }) => reused) && version !== earlier.version) {
    throw new Failure(`${target.label} has the version ${version}, but its reused stage is of ${earlier.version}`);
  }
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
  // Elsewhere this would mean copying the whole image. The test finds the facts in the cache, or reports the failure.
  const facts = files.isOpen
    ? await fileFactsOf({ engine, image: unlabelled }, { opened: files }).catch(ignoreFailure)
    : undefined;
  const leaks = await findLeaks({ engine, image: unlabelled }, { ...sought, record: recorded, inFiles })
    .catch(blame(target));
  if (leaks.length > 0) log.warn(`${target.label} cannot be published, because it holds a secret: ${leaks.join(", ")}`);
  const mayAge = project.maxAge ? project.maxAge < Infinity : fetchesOf(inputs.parsed).length > 0;
  const record: BuildRecord = {
    version: 1,
    of: identityOf(project.name, labels),
    ...recorded,
    leaks: leaks.length > 0 ? leaks : undefined,
    built: mayAge && env("SOURCE_DATE_EPOCH") ? timestamp() : undefined,
    healthchecks: healthchecksOf(project, inputs.parsed.healthcheck).map(({ name }) => name),
    foreign: facts?.foreign.length ? facts.foreign.slice(0, 3) : undefined,
    packages: contents && ownPackages(contents, inputs.parsed),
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
  noteSearch(image);
  if (contents) rememberSystem(image, contents);
  return image;
}

/** Builds a target, and labels its image. */
export async function buildTarget(target: Target, job: BuildJob): Promise<BuiltImage> {
  const { engine } = job;
  const started = performance.now();
  const build = await startBuild(target, job);
  const unlabelled = await withSplitLayers(await runContainerfile(build), build);
  const image = await labelImage(unlabelled, build).catch(async (error: unknown) => {
    await markAsOurs(engine, [unlabelled.image.id]);
    throw error;
  });
  const ms = performance.now() - started;
  const version = image.version ? `, version ${image.version},` : "";
  log.ok(`${target.label} built as ${target.buildRef}${version} in ${formatDuration(ms)}`);
  return { target, engine, image, reference: target.buildRef, ms, faults: unlabelled.recorded.faults };
}
