// Another run may publish between an image's test and its push. A pass says nothing of that release's data.

import type { TestResult } from "../cit/result.ts";
import { isTestedAgainst } from "../cit/verdicts.ts";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { taggedImage } from "../inventory/lookup.ts";
import type { BuiltImage } from "../plan/built.ts";
import { releaseTags } from "../plan/tags.ts";
import { hexOf } from "../registry/manifests.ts";
import { ignoreMalformed } from "../registry/schemas.ts";
import { layersOf, type Snapshot } from "../registry/snapshot.ts";
import { publishImages } from "../release/publish/publishing.ts";
import type { ProjectRun } from "./run.ts";

/** The images that need their pass, and how to renew it. */
interface Tested {
  readonly images: readonly BuiltImage[];
  /** The tests of this run, which count even where their verdicts cannot be stored. */
  readonly tests: readonly TestResult[];
  /** Throws unless all pass. */
  testAgain(images: readonly BuiltImage[]): Promise<unknown>;
}

/** The IDs of the images that an image's tags hold, and that its recorded test has not seen. */
async function unseenBy(built: BuiltImage, { plan }: ProjectRun, snapshot: Snapshot): Promise<string[]> {
  const { variant, arch } = built.target;
  const published = await allFinished(
    releaseTags(variant, built.image.version).map((tag) =>
      taggedImage({ plan, variant, snapshot }, arch, tag).catch(ignoreMalformed)
    ),
  );
  return published.filter((image) => image !== undefined).flatMap((image) => {
    const id = hexOf(image.manifest.config!.digest);
    return isTestedAgainst(built, { id, layers: layersOf(image) }) ? [] : [id];
  });
}

/** Publishes images, and tests each again that has been overtaken. Refusing it would keep the newer commit out. */
export async function publishTested(
  run: ProjectRun,
  job: Parameters<typeof publishImages>[1],
  { images, tests, testAgain }: Tested,
): Promise<void> {
  const { written } = job.publisher;
  const movedBefore = written.published.length;
  const seen = new Set(tests.flatMap(({ imageId, comparedWith = [] }) => comparedWith.map((id) => `${imageId} ${id}`)));
  const overtaken = new Set<BuiltImage>();
  const afterLook = async (snapshot: Snapshot): Promise<void> => {
    // Once a tag has moved, users have the image.
    if (run.skips.upgrade || written.published.length > movedBefore) return;
    await allFinished(images.map(async (built) => {
      for (const pair of (await unseenBy(built, run, snapshot)).map((id) => `${built.image.id} ${id}`)) {
        // One test for each release is enough, also if that cannot be pulled.
        if (!seen.has(pair)) overtaken.add(built);
        seen.add(pair);
      }
    }));
    if (overtaken.size > 0) throw new Failure("another release has been published since the test");
  };
  for (;;) {
    try {
      return await publishImages(run, { ...job, afterLook });
    } catch (error) {
      if (overtaken.size === 0 || !(error instanceof Failure)) throw error;
    }
    for (const { target } of overtaken) {
      log.info(`testing ${target.label} again, since it was not compared with the current release`);
    }
    await testAgain([...overtaken]);
    overtaken.clear();
  }
}
