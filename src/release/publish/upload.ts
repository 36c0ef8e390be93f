import { Failure } from "../../core/errors.ts";
import { LiveRow } from "../../core/live_list.ts";
import { ToolFailure } from "../../core/process.ts";
import { isInteractive } from "../../core/terminal.ts";
import { formatSize } from "../../core/text.ts";
import type { BuiltImage } from "../../plan/built.ts";
import type { RegistryClient } from "../../registry/client.ts";
import type { Manifest } from "../../registry/manifests.ts";
import { isRefusal } from "../../registry/skopeo_access.ts";
import { Snapshot } from "../../registry/snapshot.ts";
import { podmanOutput } from "../../tools/podman/engine.ts";
import { pushImage } from "../../tools/podman/images.ts";
import { referenceTo } from "../../tools/skopeo.ts";
import { keepOutgoing } from "../history/recording.ts";
import type { ImageTags } from "./artifacts.ts";
import type { Publisher } from "./publisher.ts";
import { pushedDigest } from "./pushed.ts";
import { forEach } from "./steps.ts";

/** A built image, with the tags that it is to get. */
export type TaggedImage = BuiltImage & ImageTags;

async function push(client: RegistryClient, built: BuiltImage, tag?: string): ReturnType<typeof pushImage> {
  const { engine, image, target } = built;
  using row = isInteractive ? new LiveRow(target.label) : undefined;
  const size = formatSize(image.size);
  row?.show(`uploading ${size}`);
  const layers = new Set<string>();
  const onLine = (line: string): void => {
    if (!line.startsWith("Copying blob")) return;
    row?.show(`uploading ${size}, layer ${layers.add(line).size} of ${image.layers.length}`);
  };
  const action = `push ${tag ? referenceTo(client.repository, tag) : `${target.label} to ${client.name}`}`;
  const { name: repository, authFile } = client.repository;
  const request = { id: image.id, repository, tag, authFile, onLine: row && onLine };
  const finished = await pushImage(engine, request);
  if (isRefusal(finished)) throw client.explain(new ToolFailure(action, finished));
  if (!finished.needsTag) podmanOutput(action, finished);
  return finished;
}

/** Has podman push an image under one tag, and returns the digest that the registry holds for it. */
function pushUnderTag({ primary: client, written }: Publisher, built: BuiltImage, tag: string): Promise<string> {
  const isOurs = ({ config }: Manifest): boolean => config?.digest === `sha256:${built.image.id}`;
  return written.move({ client, tag, isOurs }, async () => {
    const { digest } = await push(client, built, tag);
    if (digest) return digest;
    const manifest = await client.manifest(tag);
    if (manifest && isOurs(manifest)) return manifest.digest;
    const reference = referenceTo(client.repository, tag);
    throw new Failure(`${reference} is not the image that was just pushed; did another run push at the same time?`);
  });
}

async function upload(publisher: Publisher, built: TaggedImage): Promise<string> {
  const { plan, primary, options: { canRead } } = publisher;
  const { digest, needsTag } = await push(primary, built);
  if (!needsTag) return digest!;
  const where = { plan, variant: built.variant, snapshot: new Snapshot(primary) };
  if (canRead) await keepOutgoing(where, { arch: built.target.arch, id: `sha256:${built.image.id}` });
  return await pushUnderTag(publisher, built, built.tags[0]!);
}

/** Uploads images and returns their digests. No tag moves, unless podman is too old to push without one. */
export async function uploadAll(publisher: Publisher, all: readonly TaggedImage[]): Promise<Map<TaggedImage, string>> {
  const digests = new Map<TaggedImage, string>();
  publisher.written.expect(publisher.primary, all);
  await forEach(all, async (built) => digests.set(built, await upload(publisher, built)), ({ image }) => image.layers);
  for (const [{ image }, digest] of digests) pushedDigest(publisher.primary.name, image.id).write(digest);
  return digests;
}

/** Publishes images where only podman reaches the registry. */
export async function pushWithPodman(publisher: Publisher, images: readonly TaggedImage[]): Promise<void> {
  await forEach([...await uploadAll(publisher, images)], async ([built, digest]) => {
    for (const tag of built.tags) {
      if (!publisher.written.holds(publisher.primary, { tag, digest })) await pushUnderTag(publisher, built, tag);
    }
  });
}
