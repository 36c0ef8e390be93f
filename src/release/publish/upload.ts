import { Failure } from "../../core/errors.ts";
import { LiveRow } from "../../core/live_list.ts";
import { ToolFailure } from "../../core/process.ts";
import { isInteractive } from "../../core/terminal.ts";
import { formatSize } from "../../core/text.ts";
import type { BuiltImage } from "../../plan/built.ts";
import type { ImageTags } from "./artifacts.ts";
import type { RegistryClient } from "../../registry/client.ts";
import type { Manifest } from "../../registry/manifests.ts";
import { isRefusal } from "../../registry/skopeo_access.ts";
import { podmanOutput } from "../../tools/podman/engine.ts";
import { pushImage } from "../../tools/podman/images.ts";
import { withRetries } from "../../tools/retries.ts";
import { referenceTo } from "../../tools/skopeo.ts";
import type { WrittenTags } from "./written_tags.ts";

/** Where an image goes. */
export interface Upload {
  readonly client: RegistryClient;
  readonly written: WrittenTags;
  readonly built: BuiltImage & ImageTags;
}

async function push({ client, built }: Upload, tag?: string): Promise<{ digest?: string; needsTag: boolean }> {
  const { engine, image, target } = built;
  using row = isInteractive ? new LiveRow(target.label) : undefined;
  const size = formatSize(image.size);
  row?.show(`uploading ${size}`);
  const layers = new Set<string>();
  const onLine = (line: string): void => {
    if (line.startsWith("Copying blob")) {
      row?.show(`uploading ${size}, layer ${layers.add(line).size} of ${image.layers.length}`);
    }
  };
  const action = `push ${tag ? referenceTo(client.repository, tag) : `${target.label} to ${client.name}`}`;
  const request = {
    id: image.id,
    repository: client.name,
    tag,
    authFile: client.repository.authFile,
    onLine: row && onLine,
  };
  const finished = await withRetries(() => pushImage(engine, request), { action, signal: engine.session.signal });
  if (finished.code !== 0 && isRefusal(finished)) throw client.explain(new ToolFailure(action, finished));
  if (!finished.needsTag) podmanOutput(action, finished);
  return finished;
}

/** Has podman push an image under one tag, and returns the digest that the registry holds for it. */
export function pushUnderTag(upload: Upload, tag: string): Promise<string> {
  const { client, written, built: { image } } = upload;
  const isOurs = ({ config }: Manifest): boolean => config?.digest === `sha256:${image.id}`;
  return written.move({ client, tag, isOurs }, async () => {
    const { digest } = await push(upload, tag);
    if (digest) return digest;
    const manifest = await client.manifest(tag);
    if (manifest && isOurs(manifest)) return manifest.digest;
    throw new Failure(
      `${
        referenceTo(client.repository, tag)
      } is not the image that was just pushed; did another run push at the same time?`,
    );
  });
}

/** Uploads an image and returns its digest. No tag moves, unless podman is too old to push without one. */
export async function uploadImage(upload: Upload, beforeTagging: () => Promise<void>): Promise<string> {
  const { digest, needsTag } = await push(upload);
  if (needsTag) await beforeTagging();
  return needsTag ? await pushUnderTag(upload, upload.built.tags[0]!) : digest!;
}
