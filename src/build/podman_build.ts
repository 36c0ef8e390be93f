// One `podman build` of the user's Containerfile, or of its first stages.

import { parseArch } from "../core/arch.ts";
import { asFailure, Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { env } from "../core/system.ts";
import { checkArchitecture } from "../plan/built.ts";
import { LABELS } from "../core/labels.ts";
import type { Target } from "../plan/plan.ts";
import { argumentsOf, type Containerfile } from "../project/containerfile.ts";
import { ignoreFileOf } from "../project/inputs.ts";
import { buildImage } from "../tools/podman/build.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { markAsOurs } from "../tools/podman/garbage.ts";
import { type Image, inspectImage } from "../tools/podman/images.ts";
import type { Build } from "./build.ts";
import { CacheUse } from "./layer_cache.ts";
import { BuildProgress } from "./progress.ts";

/** The image of an ID that a build has just returned. */
export async function inspectBuilt(engine: Engine, id: string): Promise<Image> {
  const image = await inspectImage(engine, id);
  if (!image) throw new Failure(`the image ${id.slice(0, 12)} was removed as soon as it was built`);
  return image;
}

/**
 * podman reuses a cached `ENV X=$ARG` step even when the argument has changed, and only a later cache miss puts
 * that right. Where no RUN follows, this label causes the miss. `labelImage` overwrites it.
 */
function cacheBreaker({ endsWithVariableSetting }: Containerfile, { session }: Engine): Record<string, string> {
  return endsWithVariableSetting ? { [LABELS.variant]: session.workspace.name("build") } : {};
}

/** Makes a handler that puts the target's name before a failure's message. */
export function blame({ label }: Target): (error: unknown) => never {
  return (error) => {
    throw error instanceof Failure ? new Failure(`${label} ${error.message}`, error) : error;
  };
}

/**
 * Builds a Containerfile, from `text` if that is not to be the Containerfile itself. `onBuilt` is set for the whole
 * Containerfile, and is called as soon as podman has run it.
 */
export async function buildContainerfile(
  { target, engine, settings }: Build,
  { parsed, text, onBuilt }: { parsed: Containerfile; text?: string; onBuilt?(): void },
): Promise<Image> {
  const { dir } = settings.project;
  const { containerfile } = target.variant;
  // A secret that no step mounts is not sent to another host.
  const token = !engine.connection || parsed.mountsSecret ? env("GITHUB_TOKEN") : undefined;
  const prefix = settings.prefixed ? `[${target.variant.tag}${target.suffix}] ` : "";
  const cache = new CacheUse();
  await using cleanup = new AsyncDisposableStack();
  cleanup.defer(() => markAsOurs(engine, cache.stageEnds));
  const isStale = (): boolean => !settings.reuseLayers && cache.hasLayerOfOtherRun;
  const attempt = async (noCache: boolean): Promise<Image> => {
    using progress = new BuildProgress(target.label, prefix);
    const id = await buildImage(engine, {
      dir,
      substitute: text === undefined ? undefined : { text, ignoreFile: ignoreFileOf(dir, containerfile) },
      containerfile,
      arch: target.arch,
      args: argumentsOf(target),
      labels: cacheBreaker(parsed, engine),
      secrets: token ? { github_token: token } : {},
      volumes: settings.noCache ? [] : target.cacheVolumes,
      noCache,
      cacheSince: settings.reuseLayers ? undefined : settings.since,
      mayPull: settings.pull !== "never",
      onLine(line) {
        cache.add(line);
        progress.add(line);
      },
    }).catch((error: unknown) => blame(target)(error instanceof Failure ? progress.reveal(error) : error));
    onBuilt?.();
    return await inspectBuilt(engine, id);
  };
  const first = await attempt(settings.noCache).catch(asFailure);
  if (first instanceof Failure && !isStale()) throw first;
  // podman 4 takes a cached step for a match whatever architecture it was built for. A builder stage may be the host's.
  const isFit = !(first instanceof Failure) && !isStale() &&
    !(onBuilt && cache.isUsed && parseArch(first.architecture) !== target.arch);
  if (!isFit) log.info(`${target.label} got layers of another run or architecture; building again without the cache`);
  const image = isFit ? first : await attempt(true);
  if (onBuilt) checkArchitecture({ target, image });
  cache.claim(image.id);
  return image;
}
