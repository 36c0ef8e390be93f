import { Memo } from "../core/cache.ts";
import { allFinished } from "../core/concurrency.ts";
import { log } from "../core/log.ts";
import type { BuiltImage } from "../plan/built.ts";
import type { Parent } from "../project/containerfile.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { copyImage, inspectImage, tagImage } from "../tools/podman/images.ts";

/** A parent that this run has built, and that has passed its tests. */
export interface FreshParent extends Parent {
  readonly built: BuiltImage;
  /** Its digest in the registry, once it is published. */
  readonly digest?: string;
}

const copies = new Memo<Promise<void>>();

/** The fresh parent that stands for what a Containerfile names. */
export function freshParentFor(named: Omit<Parent, "isBase">, fresh: readonly FreshParent[]): FreshParent | undefined {
  return fresh.find(({ reference, platform }) => reference === named.reference && platform === named.platform);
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
