// Reads the files in the test's own volumes, without running anything.

import { Memo } from "../../core/cache.ts";
import { isRoot } from "../../core/system.ts";
import { TAR_TYPES, type TarEntry } from "../../core/tar.ts";
import type { TestVolume } from "../../runtime/backend.ts";
import { Container } from "../../tools/podman/containers.ts";
import { volumeFolders } from "../../tools/podman/volumes.ts";
import type { Round } from "../round.ts";
import { isDatabase, isVolatile } from "./file_names.ts";
import type { Observation } from "./observation.ts";

const LONGEST_HEAD = 64 * 1024;
const MOST_DATABASE_HEADS = 100;
const MOST_HEADS_OF_A_SIZE = 30;
const MOUNT = "/dbuild-volume";

/** The folders of each set of volumes, by their names. Several rounds have the same volumes. */
const knownFolders = new Memo<Promise<string[]>>();

/** A file in an app's volumes. */
export interface StoredFile {
  readonly size: number;
  /** When it was last written, in seconds since 1970. */
  readonly modified: number;
  /** When it was created, where that can be told. */
  readonly born?: number;
  /** Whether it was read since the round before, where that can be told. */
  readonly wasRead?: boolean;
  /** Its first bytes, one character each, if it is in the sample. */
  readonly head?: string;
}

/** The files in an app's volumes by path, without its caches, logs and locks. */
export type DataFiles = ReadonlyMap<string, StoredFile>;

/** Picks the files whose content is read: some of each size, so that no crowd of files hides those of another kind. */
function sampler(): (path: string, size: number) => boolean {
  const counts = new Map<number | "database", number>();
  return (path, size) => {
    const kind = isDatabase(path) ? "database" : Math.floor(Math.log10(size));
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    return counts.get(kind)! <= (kind === "database" ? MOST_DATABASE_HEADS : MOST_HEADS_OF_A_SIZE);
  };
}

function headAt(path: string): string {
  using file = Deno.openSync(path);
  const bytes = Buffer.allocUnsafe(LONGEST_HEAD);
  return bytes.toString("latin1", 0, file.readSync(bytes) ?? 0);
}

async function headOf({ body }: TarEntry): Promise<string> {
  let head = "";
  for await (const chunk of body) {
    if ((head += Buffer.from(chunk).toString("latin1")).length >= LONGEST_HEAD) break;
  }
  return head.slice(0, LONGEST_HEAD);
}

/** Whether a file system notes reads at all, which ZFS on FreeBSD does not by default. */
async function notesReads(folder: string): Promise<boolean> {
  Deno.utimeSync(folder, 0, Deno.statSync(folder).mtime!);
  for await (const _ of Deno.readDir(folder)) break;
  return Deno.statSync(folder).atime!.getTime() > 0;
}

/** Reads a volume that is a folder on this machine. With `resetsReads`, the next reading shows what was read meanwhile. */
export async function readFolder(
  root: string,
  { target, resetsReads }: { target: string; resetsReads?: boolean },
): Promise<DataFiles> {
  const [files, isSampled, knowsReads] = [new Map<string, StoredFile>(), sampler(), await notesReads(root)];
  const folders = [""];
  for (const folder of folders) {
    // The synchronous listing takes ten times the memory.
    for await (const { name, isDirectory, isFile } of Deno.readDir(root + folder)) {
      // Only the path within it says what a file is, since the volume itself may be called /var/cache/app.
      const inner = `${folder}/${name}`;
      if (isVolatile(inner)) continue;
      if (isDirectory) folders.push(inner);
      if (!isFile) continue;
      const { size, mtime, atime, birthtime } = Deno.lstatSync(root + inner);
      const head = isSampled(inner, size) ? headAt(root + inner) : undefined;
      const wasRead = knowsReads ? atime! > mtime! : undefined;
      if (resetsReads && knowsReads && (wasRead || head)) Deno.utimeSync(root + inner, mtime!, mtime!);
      const file = { size, modified: mtime!.getTime() / 1000, born: birthtime?.getTime(), wasRead, head };
      // One flat string takes half the memory of its joined parts.
      files.set([target, inner].join(""), file);
    }
  }
  return files;
}

/** Reads a volume of any engine, through a container that is never started. */
async function readArchive({ subject }: Round, { name, target }: TestVolume): Promise<DataFiles> {
  const [files, isSampled] = [new Map<string, StoredFile>(), sampler()];
  await using container = new Container(subject.engine);
  await container.create(subject.image?.id ?? subject.reference, [`${name}:${MOUNT}`]);
  for await (const entry of container.entriesAt(`${MOUNT}/.`)) {
    const { path: inner, type, size, modified, kind, link } = entry;
    if (isVolatile(inner)) continue;
    const linked = type === TAR_TYPES.hardLink && files.get(target + link);
    if (linked) files.set(target + inner, linked);
    if (kind !== "file") continue;
    files.set(target + inner, { size, modified, head: isSampled(inner, size) ? await headOf(entry) : undefined });
  }
  return files;
}

/** The files in the test's own volumes, once the app has stopped. */
export async function readData(round: Round): Promise<Pick<Observation, "data">> {
  const { subject: { engine }, plan, setting: { backend: { volumes } } } = round;
  const isLocal = volumes.length > 0 && !engine.connection && isRoot();
  const names = volumes.map(({ name }) => name);
  const folders = isLocal ? await knownFolders.get(names.join(), () => volumeFolders(engine, names)) : [];
  const data = new Map<string, StoredFile>();
  for (const [index, volume] of volumes.entries()) {
    const folder = folders[index];
    // podman can read what Deno cannot, such as a name that is not UTF-8.
    const files = folder
      ? await readFolder(folder, { ...volume, resetsReads: plan.isBrief }).catch(() => readArchive(round, volume))
      : await readArchive(round, volume);
    files.forEach((file, path) => data.set(path, file));
  }
  return { data };
}
