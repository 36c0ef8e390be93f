// Decides the times in the new layers. Browsers and programs such as `cp -u` must see that a changed file is newer, and
// yet the same content must give the same layer. Nothing here reads or writes.

import { createHash } from "node:crypto";
import { encodeHeader, TAR_TYPES } from "../../core/tar.ts";
import type { LayeredFiles, LayerFile } from "../../inventory/layers.ts";
import type { LayerPlan } from "../../plan/build_record.ts";
import { entriesFor, type NewEntry } from "./entries.ts";

/** A published time that is further ahead than this, in seconds, came from a wrong clock. */
const CLOCK_SKEW = 86_400;

/** The sources whose time is written into their cached bytecode. Python would compile them again if it changed. */
function pythonSources(files: LayeredFiles): Iterable<LayerFile> {
  return Iterator.from(files).flatMap((file) => {
    const { content } = file.original ?? file;
    if (!file.path.endsWith(".pyc") || !content || content.length < 12) return [];
    const named = files.get(file.path.replace(/\/__pycache__(\/[^/]*?)(\.[^/.]+)(\.opt-\d)?\.pyc$|\.pyc$/, "$1.py"));
    const source = named?.original ?? named;
    // The time moved from byte 4 to byte 8 in Python 3.7.
    const header = new DataView(content.buffer, content.byteOffset);
    return source && [4, 8].some((at) => header.getUint32(at, true) === source.modified % 2 ** 32) ? [source] : [];
  });
}

/** Dates the layers of one image. */
export class LayerTimes {
  /** For the build record. */
  readonly byLayer: Record<string, number> = {};
  readonly #published: ReadonlyMap<string, number>;
  readonly #now: number;
  readonly #keepTheirTimes: ReadonlySet<LayerFile>;
  readonly #parentLinks: ReadonlyMap<string, LayerFile>;

  constructor(
    private readonly files: LayeredFiles,
    job: { packaged: Iterable<LayerFile>; inherited: readonly LayerFile[]; previous?: LayerPlan; now: number },
  ) {
    const published = Object.entries(job.previous?.times ?? {});
    this.#published = new Map(published.filter(([, time]) => time < job.now + CLOCK_SKEW));
    this.#now = Math.max(job.now, Math.max(...this.#published.values()) + 1);
    this.#keepTheirTimes = new Set([...job.packaged, ...pythonSources(files)]);
    const links = job.inherited.filter(({ type }) => type === TAR_TYPES.symlink);
    this.#parentLinks = new Map(links.map((link) => [link.path, link]));
  }

  #entriesAt(members: readonly (LayerFile | NewEntry)[], layerTime: number): Iterable<NewEntry> {
    const timeOf = (file: LayerFile): number => {
      const time = this.#keepTheirTimes.has(file) ? file.modified : layerTime;
      // Outside Linux, podman takes two links of the same length and time for the same link.
      const old = this.#parentLinks.get(file.path);
      return old?.modified === time && old.link !== file.link ? time + 1 : time;
    };
    return entriesFor(members, { files: this.files, timeOf });
  }

  /** One layer's entries. Those without a time of their own get that of the build which last changed the layer. */
  dated(members: readonly (LayerFile | NewEntry)[]): Iterable<NewEntry> {
    // A layer of packages needs a time only for its folders. Taking its files' lets other images share the layer.
    if (members.every((member) => "layer" in member && this.#keepTheirTimes.has(member.original ?? member))) {
      return this.#entriesAt(members, members.reduce((newest, { modified }) => Math.max(newest, modified), 0));
    }
    const hash = createHash("sha256");
    for (const entry of this.#entriesAt(members, 0)) hash.update(encodeHeader(entry)).update(entry.source?.hash ?? "");
    const key = hash.digest("hex").slice(0, 16);
    return this.#entriesAt(members, this.byLayer[key] = this.#published.get(key) ?? this.#now);
  }
}
