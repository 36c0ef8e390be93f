import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { ignoreFailure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import type { BuiltImage } from "../plan/built.ts";
import { parentArch } from "../plan/graph.ts";
import type { Target } from "../plan/plan.ts";
import type { Parent } from "../project/containerfile.ts";
import { remoteName } from "../project/names.ts";
import { hostOf } from "../registry/credentials.ts";
import { parentImage } from "../registry/registries.ts";
import { Snapshot } from "../registry/snapshot.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { copyImage, type Image, inspectImage, tagImage } from "../tools/podman/images.ts";
import type { BuildJob } from "./build.ts";

/** A parent for which a build takes another image than the one that its name gives. */
interface PinnedParent extends Parent {
  readonly image: Image;
  /** Its digest in the registry, once it is published. */
  readonly digest?: string;
}

/** A parent that this run has built, and that has passed its tests. */
export interface FreshParent extends PinnedParent {
  readonly built: BuiltImage;
}

/** How a build's parents have got into the store. */
export interface ReadyParents {
  readonly pinned: readonly PinnedParent[];
  /** The names that stay at a stored copy, because their pull has failed. */
  readonly unpulled: readonly string[];
}

type Job = BuildJob & { readonly target: Target };

const copies = new Memo<Promise<void>>();

/** The pin for what a Containerfile names. */
export function pinFor(named: Omit<Parent, "isBase">, pinned: readonly PinnedParent[]): PinnedParent | undefined {
  return pinned.find(({ reference, platform }) => reference === named.reference && platform === named.platform);
}

/** Naming a parent by its ID moves no tag in the store, and works where the name is made of arguments. */
export function pinnedId({ pinned }: ReadyParents): (parent: Omit<Parent, "isBase">) => string | undefined {
  return (parent) => pinFor(parent, pinned)?.image.id;
}

/** The stored image of a parent. */
export async function imageOf(parent: Parent, { engine, pinned }: Job & ReadyParents): Promise<Image | undefined> {
  return pinFor(parent, pinned)?.image ?? await inspectImage(engine, parent.reference);
}

/** Pulls and pins a parent whose list still gives an older image, because it waits for another architecture. */
async function pinAheadOfList(parent: Parent, { target, engine, settings }: Job): Promise<PinnedParent[]> {
  const { registries, puller, puller: { own, policy } } = settings;
  const name = remoteName(parent.reference);
  if (!name || hostOf(name.repository) !== hostOf(own.prefix) || policy === "missing" || policy === "never") return [];
  const snapshot = new Snapshot(registries.client(name.repository, own));
  // The pull says what is wrong with a parent that cannot be read.
  const found = await parentImage(snapshot, { name, own, arch: parentArch(parent, target.arch) }).catch(ignoreFailure);
  if (!found || found.foundAt === name.at) return [];
  const { digest } = found.manifest;
  const reference = `${name.repository}@${digest}`;
  log.info(`${target.label} takes ${name.repository}:${found.foundAt}, which is newer than the list at ${name.at}`);
  await puller.pull([{ ...parent, reference }], { engine, arch: target.arch });
  const image = await inspectImage(engine, reference);
  return image ? [{ ...parent, image, digest }] : [];
}

/** Copies those of the parents that were built on another host into an engine's store. */
export async function bringParents(engine: Engine, fresh: readonly FreshParent[]): Promise<void> {
  await allFinished(
    fresh.filter(({ built }) => built.engine !== engine).map(({ built }) =>
      copies.get(`${engine.name} ${built.image.id}`, async () => {
        if (await inspectImage(engine, built.image.id)) return;
        log.info(`copying ${built.reference} from ${built.engine.name} to ${engine.name}`);
        await copyImage(built.image.id, { from: built.engine, to: engine });
        // Another architecture's image may rightly have this name here.
        if (built.target.arch === engine.arch) await tagImage(engine, built.image.id, [built.reference]);
      })
    ),
  );
}

/** Gets a target's parents into the store of the engine that builds it. */
export async function readyParents(parents: readonly Parent[], job: Job): Promise<ReadyParents> {
  const { target: { arch }, engine, fresh, mayUseStored, settings: { puller } } = job;
  const others = parents.filter((parent) => !pinFor(parent, fresh));
  const pinned = [fresh, ...await allFinished(others.map((parent) => pinAheadOfList(parent, job)))].flat();
  const pulling = puller.pull(others.filter((parent) => !pinFor(parent, pinned)), { engine, arch, mayUseStored });
  await allFinished<unknown>([pulling, bringParents(engine, fresh)]);
  return { pinned, unpulled: await pulling };
}
