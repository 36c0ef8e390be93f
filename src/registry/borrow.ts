import { Failure } from "../core/errors.ts";
import { cleanUp } from "../core/session.ts";
import { type Engine, podmanOutput } from "../tools/podman/engine.ts";
import { type Image, inspectImage, pullImage, removeImage } from "../tools/podman/images.ts";
import { referenceTo } from "../tools/skopeo.ts";
import type { PublishedImage } from "./snapshot.ts";

/** Brings a published image into a store, for as long as `cleanup` lives. It is pulled by digest, so that no tag moves. */
export async function borrow(
  { client, manifest }: PublishedImage,
  { engine, cleanup }: { engine: Engine; cleanup: AsyncDisposableStack },
): Promise<{ image: Image; reference: string }> {
  const reference = referenceTo(client.repository, manifest.digest);
  const stored = await inspectImage(engine, manifest.config!.digest);
  if (stored) return { image: stored, reference };
  cleanup.defer(() => cleanUp(engine.session, () => removeImage(engine, reference)));
  podmanOutput(`pull ${reference}`, await pullImage(engine, { reference, authFile: client.repository.authFile }));
  const image = await inspectImage(engine, reference);
  if (!image) throw new Failure(`${reference} was removed as soon as it was pulled`);
  return { image, reference };
}
