// Writes an image's own layers anew, grouped by content, so that a patch changes few of them.

import { dirname } from "node:path";
import { Failure, systemFailure } from "../../core/errors.ts";
import type { SecretSearch } from "../../core/secret_search.ts";
import type { Session } from "../../core/session.ts";
import { env } from "../../core/system.ts";
import { TAR_TYPES } from "../../core/tar.ts";
import { firstFew } from "../../core/text.ts";
import { LayeredFiles } from "../../inventory/layers.ts";
import { type FullConfig, Layout } from "../../inventory/layout.ts";
import { leaksInFiles } from "../../inventory/leaks.ts";
import { readDatabase } from "../../inventory/system.ts";
import { readOwners } from "../../pkg/database.ts";
import type { LayerPlan } from "../../plan/build_record.ts";
import { digestOf, makeManifest, MEDIA_TYPES } from "../../registry/manifests.ts";
import type { Descriptor } from "../../registry/schemas.ts";
import type { Engine } from "../../tools/podman/engine.ts";
import { markAsOurs, markOf } from "../../tools/podman/garbage.ts";
import { type Image, inspectImage, loadLayout } from "../../tools/podman/images.ts";
import { bytesOf, namesOf, originsOf, ownFiles, whiteoutsOf } from "./entries.ts";
import { groupByContent } from "./groups.ts";
import { type Archives, writeLayer } from "./layer_writer.ts";
import { LayerTimes } from "./times.ts";

/** How to split an image. */
interface SplitJob {
  readonly parentLayers: number;
  readonly most: number;
  /** The plan of the published image. */
  readonly previous?: LayerPlan;
  readonly search?: SecretSearch;
}

/** How the files were grouped, and what the search has found in those that remain. */
interface Split {
  readonly grouping: LayerPlan;
  readonly leaks: string[];
}

/** A new layer, and what its step in the history says. */
interface NewLayer {
  readonly descriptor: Descriptor;
  readonly title: string;
}

/** Writes the new layers beside the old ones. `now` is in seconds since 1970. */
export async function writeLayers(
  layout: Archives,
  job: SplitJob & { session: Pick<Session, "workspace" | "signal">; now: number },
): Promise<Split & { layers: NewLayer[] }> {
  const { session: { workspace, signal }, parentLayers, search } = job;
  const files = new LayeredFiles(true);
  const { what, layers: archives } = layout;
  for (const archive of archives.slice(0, parentLayers)) await files.apply(archive, { what, signal });
  const inherited = [...files];
  for (const archive of archives.slice(parentLayers)) {
    await files.apply(archive, { what, signal, hashes: true, search });
  }
  const own = ownFiles(files, parentLayers);
  const origins = originsOf(own, await readDatabase(files, { workspace, read: readOwners }) ?? new Map());
  const byName = namesOf(own, origins);
  const sizes = new Map([...byName].flatMap(([name, members]) => name ? [[name, bytesOf(members)]] : []));
  const { grouping, layers: groups } = groupByContent(sizes, job);
  const grouped = new Set<string | undefined>(groups.flat());
  const inGroups = new Set(groups.flat().flatMap((name) => byName.get(name)!).map(({ path }) => dirname(path)));
  const rest = [
    ...[...byName].flatMap(([name, members]) => grouped.has(name) ? [] : members),
    ...own.filter(({ type, path }) => type === TAR_TYPES.folder && (path === "/" || !inGroups.has(path))),
    ...whiteoutsOf(files, inherited),
  ];
  const contents = groups.map((names) => ({
    title: firstFew(names, 5),
    members: names.flatMap((name) => byName.get(name)!),
  }));
  const times = new LayerTimes(files, { ...job, inherited, packaged: origins.keys() });
  const layers: NewLayer[] = [];
  for (const { title, members } of [...contents, { title: "all other files", members: rest }]) {
    if (members.length === 0) continue;
    layers.push({ title, descriptor: await writeLayer(times.dated(members), { layout, signal }) });
  }
  return { layers, grouping: { ...grouping, times: times.byLayer }, leaks: leaksInFiles(files) };
}

/** The config with new layers. The build's own steps stay in its history, as steps without a layer. */
function configWith(
  config: FullConfig,
  { layers, parentLayers }: { layers: readonly NewLayer[]; parentLayers: number },
): FullConfig {
  const { created, rootfs, history = [] } = config;
  let count = 0;
  return {
    ...config,
    rootfs: {
      ...rootfs,
      diff_ids: [...rootfs.diff_ids.slice(0, parentLayers), ...layers.map(({ descriptor }) => descriptor.digest)],
    },
    history: [
      ...history.map((step) => !step.empty_layer && ++count > parentLayers ? { ...step, empty_layer: true } : step),
      ...layers.map(({ title }) => ({ created, created_by: `split_layers: ${title}` })),
    ],
  };
}

/** Makes an image with the same files and settings in other layers. Throws where that cannot be done. */
export async function splitImage(image: Image, job: SplitJob & { engine: Engine }): Promise<Split & { image: Image }> {
  const { engine, engine: { session }, parentLayers } = job;
  if (engine.connection) throw new Failure(`${engine.name} is a remote host`);
  if (env("BUILDAH_FORMAT") === "docker") throw new Failure("it is in Docker's format");
  using layout = await Layout.ofStored({ engine, image });
  // Never SOURCE_DATE_EPOCH, which would give changed content an old time, or the same one.
  const now = Math.floor(Date.now() / 1000);
  const { layers, ...found } = await writeLayers(layout, { ...job, session, now }).catch(systemFailure(session.signal));
  const old = layout.manifest;
  const config = JSON.stringify(configWith(layout.config, { layers, parentLayers }));
  const id = digestOf(config);
  const manifest = makeManifest({
    mediaType: MEDIA_TYPES.manifest,
    config: { ...old.config!, digest: id, size: Buffer.byteLength(config) },
    layers: [...old.layers!.slice(0, parentLayers), ...layers.map(({ descriptor }) => descriptor)],
  });
  layout.setImage(manifest, { config, name: markOf(id) });
  await loadLayout(engine, layout.dir).finally(() => markAsOurs(engine, [image.id, id]));
  const split = await inspectImage(engine, id);
  if (!split) throw new Failure("podman has not kept the new layers");
  return { image: { ...split, annotations: image.annotations }, ...found };
}
