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
import type { ParentPuller } from "../registry/puller.ts";
import { parentImage, type Registries } from "../registry/registries.ts";
import { Snapshot } from "../registry/snapshot.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { copyImage, type Image, inspectImage, tagImage } from "../tools/podman/images.ts";

/** A parent for which a build takes another image than the one that its name gives. */
export interface PinnedParent extends Parent {
  readonly image: Image;
  /** Its digest in the registry, once it is published. */
  readonly digest?: string;
}

/** A parent that this run has built, and that has passed its tests. */
export interface FreshParent extends PinnedParent {
  readonly built: BuiltImage;
}

const copies = new Memo<Promise<void>>();

/** The pin for what a Containerfile names. */
export function pinFor(named: Omit<Parent, "isBase">, pinned: readonly PinnedParent[]): PinnedParent | undefined {
  return pinned.find(({ reference, platform }) => reference === named.reference && platform === named.platform);
}

/** Pulls and pins those parents whose list still gives an older image, because it waits for another architecture. */
export async function pinAheadOfLists(
  parents: readonly Parent[],
  { target, engine, puller, registries }: {
    target: Target;
    engine: Engine;
    puller: ParentPuller;
    registries: Registries;
  },
): Promise<PinnedParent[]> {
  const { own, policy } = puller;
  const pins = await allFinished(parents.map(async (parent) => {
    const name = remoteName(parent.reference);
    if (!name || hostOf(name.repository) !== hostOf(own.prefix) || policy === "missing" || policy === "never") {
      return [];
    }
    const snapshot = new Snapshot(registries.client(name.repository, own));
    // The pull says what is wrong with a parent that cannot be read.
    const found = await parentImage(snapshot, { name, own, arch: parentArch(parent, target.arch) }).catch(
      ignoreFailure,
    );
    if (!found || found.foundAt === name.at) return [];
    const { digest } = found.manifest;
    const reference = `${name.repository}@${digest}`;
    log.info(`${target.label} takes ${name.repository}:${found.foundAt}, which is newer than the list at ${name.at}`);
    await puller.pull([{ ...parent, reference }], { engine, arch: target.arch });
    const image = await inspectImage(engine, reference);
    return image ? [{ ...parent, image, digest }] : [];
  }));
  return pins.flat();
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
