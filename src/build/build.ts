import { resolve } from "node:path";
import { parseArch } from "../core/arch.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure, Failures } from "../core/errors.ts";
import { isFile, readText } from "../core/files.ts";
import { log } from "../core/log.ts";
import { env } from "../core/system.ts";
import { formatDuration, timestamp } from "../core/text.ts";
import { type Built, checkArchitecture } from "../plan/built.ts";
import { descriptionAnnotation, LABELS } from "../plan/labels.ts";
import type { Plan, Target } from "../plan/plan.ts";
import type { Project } from "../project/project.ts";
import { headRevision } from "../tools/git.ts";
import { ImageFiles } from "../tools/image_files.ts";
import { amendImage, buildImage } from "../tools/podman/build.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { type Image, inspectImage } from "../tools/podman/images.ts";
import { readVersion, versionFile } from "./version.ts";

/** What the builds of one run share. */
export interface BuildSettings {
  readonly project: Project;
  readonly noCache: boolean;
  /** Whether builds run side by side, so that each line must say whose it is. */
  readonly prefixed: boolean;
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
  { project, variants }: Plan,
  options: Pick<BuildSettings, "noCache" | "prefixed">,
): Promise<BuildSettings> {
  const missing = variants.filter(({ containerfile }) => !isFile(resolve(project.dir, containerfile)));
  if (missing.length > 0) {
    throw new Failures(missing.map(({ tag, containerfile, location }) => ({
      message: `the variant ${tag} needs ${containerfile}, which does not exist`,
      location,
    })));
  }
  return { project, ...options, created: creationTime(), revision: await headRevision(project.dir) };
}

async function inspectBuilt(engine: Engine, id: string): Promise<Image> {
  const image = await inspectImage(engine, id);
  if (!image) throw new Failure(`the image ${id.slice(0, 12)} was removed as soon as it was built`);
  return image;
}

/**
 * podman takes a cached `ENV X=$ARG` for a match whatever the argument is, and only a later step that misses the
 * cache puts that right. Where no RUN follows, this label is that step. `finish` overwrites it.
 */
function cacheBreaker(containerfile: string, { session }: Engine): Record<string, string> {
  const afterLastRun = readText(containerfile)?.split(/^\s*RUN\b/im).at(-1) ?? "";
  const setting = afterLastRun.search(/^[ \t]*(ENV|LABEL|EXPOSE|USER|VOLUME|WORKDIR|STOPSIGNAL)\b/im);
  return setting >= 0 && afterLastRun.includes("$", setting)
    ? { [LABELS.variant]: session.workspace.name("build") }
    : {};
}

/** Runs the user's Containerfile, and returns the ID of an image that has neither labels nor a name yet. */
export async function compile(
  target: Target,
  { engine, settings, onBuilt }: { engine: Engine; settings: BuildSettings; onBuilt(): void },
): Promise<string> {
  const token = env("GITHUB_TOKEN");
  const prefix = settings.prefixed ? `[${target.variant.tag}${target.suffix}] ` : "";
  let usedCache = false;
  const attempt = async (noCache: boolean): Promise<Image> => {
    const id = await buildImage(engine, {
      dir: settings.project.dir,
      containerfile: target.variant.containerfile,
      arch: target.arch,
      args: target.buildArgs,
      labels: cacheBreaker(resolve(settings.project.dir, target.variant.containerfile), engine),
      secrets: token ? { github_token: token } : {},
      volumes: settings.noCache ? [] : target.cacheVolumes,
      noCache,
      onLine(line) {
        usedCache ||= line.startsWith("--> Using cache");
        log.relay(prefix + line);
      },
    }).catch((error: unknown) => {
      throw error instanceof Failure ? new Failure(`${target.label} ${error.message}`, error) : error;
    });
    onBuilt();
    return await inspectBuilt(engine, id);
  };

  log.info(`${target.label} building ${target.variant.containerfile}${engine.connection ? ` on ${engine.name}` : ""}`);
  let image = await attempt(settings.noCache);
  // podman 4 takes a cached step for a match whatever architecture it was built for.
  if (usedCache && parseArch(image.architecture) !== target.arch) {
    log.info(`${target.label} got ${image.architecture} layers from the cache; building again without it`);
    image = await attempt(true);
  }
  checkArchitecture({ target, image });
  return image.id;
}

async function findVersion(
  files: ImageFiles,
  { target, project }: { target: Target; project: Project },
): Promise<string | undefined> {
  if (target.variant.auto_version === false) return undefined;
  const version = await readVersion(files, project.type);
  if (!version) log.warn(`${target.label} has no version in ${versionFile(project.type)}, so it gets no version tag`);
  return version;
}

/** Labels a compiled image. Only then does it get the name that `test` and `push` look for. */
export async function finish(
  target: Target,
  job: { id: string; engine: Engine; settings: BuildSettings; started: number },
): Promise<Built> {
  const { engine, settings: { project, created, revision } } = job;
  await using files = new ImageFiles(engine, job.id);
  const version = await findVersion(files, { target, project });
  const amending = amendImage(engine, {
    id: job.id,
    reference: target.buildRef,
    // Unknown values are written empty, or the parent's would show through.
    labels: {
      [LABELS.created]: created,
      [LABELS.revision]: revision ?? "",
      [LABELS.version]: version ?? "",
      [LABELS.variant]: target.variant.tag,
    },
    annotations: descriptionAnnotation(project.metadata.description),
  });
  // The files are put away while the labels go on.
  await allFinished<unknown>([amending, files[Symbol.asyncDispose]()]);
  const image = await inspectBuilt(engine, await amending);
  const took = formatDuration(performance.now() - job.started);
  log.ok(`${target.label} built as ${target.buildRef}${version ? `, version ${version},` : ""} in ${took}`);
  return { target, engine, image, reference: target.buildRef };
}
