import { ignoreFailure } from "../../core/errors.ts";
import type { TarEntry } from "../../core/tar.ts";
import { firstFew } from "../../core/text.ts";
import type { Container, ContainerState } from "../../tools/podman/containers.ts";
import type { Engine } from "../../tools/podman/engine.ts";
import { isVolatile } from "./files.ts";
import { type DataFiles, lostData, type StoredFile } from "./loss.ts";

const LONGEST_HEAD = 256 * 1024;
const MOST_READ = 48 * 1024 * 1024;

/** Only root on the engine's own host can look at a volume's files. */
function birthOf(path: string, mounts: ContainerState["mounts"]): number | undefined {
  const mount = mounts.findLast(({ Destination }) => path.startsWith(`${Destination}/`));
  try {
    return mount && Deno.lstatSync(mount.Source + path.slice(mount.Destination.length)).birthtime?.getTime();
  } catch {
    return undefined;
  }
}

async function headOf({ body }: TarEntry): Promise<string> {
  let head = "";
  for await (const chunk of body) {
    if ((head += Buffer.from(chunk).toString("latin1")).length >= LONGEST_HEAD) break;
  }
  return head.slice(0, LONGEST_HEAD);
}

/** Reads the data in some folders of a container, without running anything in it. */
export async function readData(
  container: Container,
  { folders, engine }: { folders: readonly string[]; engine: Engine },
): Promise<DataFiles> {
  const mounts = engine.connection || folders.length === 0 ? [] : (await container.state(engine.session.signal)).mounts;
  const files = new Map<string, StoredFile>();
  let read = 0;
  for (const folder of folders) {
    for await (const entry of container.entriesAt(`${folder}/.`)) {
      // Only the path within it says what a file is, since the volume itself may be called /var/cache/app.
      const inner = entry.path;
      if (entry.kind !== "file" || isVolatile(inner)) continue;
      const head = read < MOST_READ ? await headOf(entry) : undefined;
      read += head?.length ?? 0;
      const { size, modified } = entry;
      files.set(folder + inner, { size, modified, head, born: birthOf(folder + inner, mounts) });
    }
  }
  return files;
}

/** Warns of data that a start has lost. `read` may fail on a running app, whose files come and go. */
export async function lossWarnings(before: DataFiles | undefined, read: () => Promise<DataFiles>): Promise<string[]> {
  const after = before?.size ? await read().catch(() => read()).catch(ignoreFailure) : undefined;
  const lost = before && after ? lostData({ before, after }) : [];
  return lost.length > 0 ? [`deletes data that the earlier run wrote: ${firstFew(lost)}`] : [];
}
