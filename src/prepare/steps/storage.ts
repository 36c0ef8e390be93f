import { join } from "node:path";
import { Failure } from "../../core/errors.ts";
import { listDir, readText, remove, writeFile } from "../../core/files.ts";
import { log } from "../../core/log.ts";
import { fileSystemOf, hasFdescfs, mountFdescfs } from "../../tools/freebsd.ts";
import { localEngine } from "../../tools/podman/engine.ts";
import { ping, resetStorage } from "../../tools/podman/hosts.ts";
import { withoutComments } from "./packages.ts";
import type { Step } from "./step.ts";

const CONFIG = "/usr/local/etc/containers/storage.conf";
const GRAPH_ROOT = "/var/db/containers/storage";
const RUN_ROOT = "/var/run/containers/storage";

function setting(name: string): string | undefined {
  return new RegExp(`^\\s*${name}\\s*=\\s*"([^"]+)"`, "m").exec(withoutComments(readText(CONFIG)))?.[1];
}

/** It must come before the packages, which would install a storage.conf that says zfs on any host. */
export const chooseStorageDriver: Step = {
  describe: () => `choose the storage driver in ${CONFIG}: zfs on ZFS, else vfs`,
  async *apply() {
    const driver = await fileSystemOf(setting("graphroot") ?? GRAPH_ROOT) === "zfs" ? "zfs" : "vfs";
    if (readText(CONFIG) === undefined) {
      writeFile(CONFIG, `[storage]\ndriver = "${driver}"\ngraphroot = "${GRAPH_ROOT}"\nrunroot = "${RUN_ROOT}"\n`);
      yield `wrote ${CONFIG} for ${driver}`;
    } else if (driver === "vfs" && setting("driver") !== "vfs") {
      log.warn(`${CONFIG} is left as it is, but lacks driver = "vfs", which storage outside ZFS needs`);
    }
  },
};

/** conmon reads its descriptors from /dev/fd. */
export const mountDescriptors: Step = {
  describe: () => "mount fdescfs on /dev/fd",
  async *apply() {
    if (await hasFdescfs()) return;
    await mountFdescfs();
    yield "mounted fdescfs";
  },
};

/** Read from the files, because this is asked just when podman cannot answer. */
function holdsAnything(root: string): boolean {
  const records = listDir(root).flatMap((folder) => {
    const kind = /-(images|containers)$/.exec(folder)?.[1];
    return kind ? [`${kind}.json`, `volatile-${kind}.json`].map((name) => join(root, folder, name)) : [];
  });
  return records.some((record) => readText(record)?.includes("{")) || listDir(join(root, "volumes")).length > 0;
}

/** State from another driver or an earlier boot keeps podman from starting. */
export const cleanState: Step = {
  describe: ({ resetStorage }) =>
    resetStorage
      ? "delete all images, containers and volumes"
      : "delete container state that is stale and holds nothing",
  async *apply(needs, session) {
    const root = setting("graphroot") ?? GRAPH_ROOT;
    const engine = await localEngine(session);
    const trouble = await ping(engine).then(() => undefined, (error: Failure) => error);
    session.signal.throwIfAborted();
    const isInUse = holdsAnything(root);
    if (!trouble && !(isInUse && needs.resetStorage)) return;
    if (isInUse && !needs.resetStorage) {
      throw new Failure(
        `podman cannot use ${root}, which holds images, containers or volumes; --reset-storage deletes them`,
        trouble,
      );
    }
    // Only podman can take ZFS datasets and mounts apart. What it leaves, or cannot read, goes by hand.
    if (!trouble) await resetStorage(engine);
    for (const dir of [root, setting("runroot") ?? RUN_ROOT]) {
      const stuck = listDir(dir).find((name) => !remove(join(dir, name)));
      if (stuck) throw new Failure(`cannot delete ${join(dir, stuck)}; is something mounted there?`);
    }
    await ping(engine);
    yield `emptied ${root}`;
  },
};
