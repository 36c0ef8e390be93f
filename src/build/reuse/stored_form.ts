// Makes the image that is stored for a stage: what later stages take from it, at the same paths and unchanged.
// `COPY` cannot do that, because it follows links, expands `$` and resets a folder's owner and mode.

import { createWriteStream } from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Arch } from "../../core/arch.ts";
import { Failure, systemFailure } from "../../core/errors.ts";
import { remove } from "../../core/files.ts";
import {
  encodeHeader,
  END_OF_ARCHIVE,
  entriesOf,
  paddingAfter,
  TAR_TYPES,
  type TarEntry,
  type TarHeader,
} from "../../core/tar.ts";
import type { StageSource } from "../../project/containerfile.ts";
import { Container } from "../../tools/podman/containers.ts";
import type { Engine } from "../../tools/podman/engine.ts";
import { markAsOurs } from "../../tools/podman/garbage.ts";
import { importImage } from "../../tools/podman/images.ts";
import { selectPaths } from "./selection.ts";

/** The part of a tar archive that some sources take. `read` is called twice. */
export async function* selectedArchive(
  read: () => AsyncIterable<TarEntry>,
  sources: readonly StageSource[],
): AsyncGenerator<Uint8Array> {
  const files = new Map<string, TarHeader>();
  for await (const { body: _, ...header } of read()) {
    const original = header.type === TAR_TYPES.hardLink ? files.get(header.link!) : undefined;
    files.set(header.path, original?.type === TAR_TYPES.symlink ? { ...original, path: header.path } : header);
  }
  const selected = [...selectPaths(files, sources)].sort().map((path) => files.get(path)!);
  const odd = selected.find(({ path, link }) => `${path}${link}`.includes("\uFFFD"));
  if (odd) throw new Failure(`the name ${odd.path} is not UTF-8`);
  const isBodiless = ({ type }: TarHeader): boolean => type === TAR_TYPES.folder || type === TAR_TYPES.symlink;
  yield* selected.filter(isBodiless).map(encodeHeader);
  // Of a file with several names, the one that holds its content may be left out.
  const names = Map.groupBy(selected.filter((file) => !isBodiless(file)), ({ link, path }) => link ?? path);
  for await (const entry of read()) {
    const [first, ...others] = names.get(entry.path)?.map(({ path }) => path) ?? [];
    if (!first) continue;
    yield encodeHeader({ ...entry, path: first });
    yield* entry.body;
    yield new Uint8Array(paddingAfter(entry.size));
    yield* others.map((path) => encodeHeader({ ...entry, path, type: TAR_TYPES.hardLink, link: first, size: 0 }));
  }
  yield new Uint8Array(END_OF_ARCHIVE);
}

/** Makes the stored form of a stage's image, and returns its ID. */
export async function storedForm(
  engine: Engine,
  { id, sources, arch }: { id: string; sources: readonly StageSource[]; arch: Arch },
): Promise<string> {
  const { workspace, signal } = engine.session;
  await using cleanup = new AsyncDisposableStack();
  const folder = workspace.folder("stage");
  cleanup.defer(() => void remove(folder));
  const [whole, archive] = [join(folder, "whole.tar"), join(folder, "selected.tar")];
  const container = cleanup.use(new Container(engine));
  await container.create(id);
  await container.export(whole);
  const read = (): AsyncIterable<TarEntry> => entriesOf(Deno.openSync(whole).readable, "the exported stage");
  await pipeline(selectedArchive(read, sources), createWriteStream(archive), { signal }).catch(systemFailure(signal));
  const stored = await importImage(engine, { archive, arch });
  await markAsOurs(engine, [stored]);
  return stored;
}
