import type { TarEntry } from "../../core/tar.ts";
import { Container, type ContainerState, runScript } from "../../tools/podman/containers.ts";
import type { Engine } from "../../tools/podman/engine.ts";
import type { Round } from "../round.ts";
import { parseListing } from "../rules/abandoned_data.ts";
import type { DataFiles, StoredFile } from "../rules/lost_data.ts";
import { isVolatile } from "./file_names.ts";
import LIST from "./list.sh" with { type: "text" };
import type { Observation } from "./observation.ts";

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
async function readFiles(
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

/** The files in the test's own volumes, once the app has stopped. */
export async function readData(
  { subject, plan, setting: { backend } }: Round,
): Promise<Pick<Observation, "data" | "listing">> {
  const { engine } = subject;
  const image = subject.image?.id ?? subject.reference;
  const folders = backend.volumes.map(({ target }) => target);
  const volumes = backend.volumes.map(({ name, target }) => `${name}:${target}`);
  if (folders.length === 0) return {};
  const list = async (): Promise<Observation["listing"]> => {
    if (!plan.spec.upgrade || plan.name === "restart") return undefined;
    const command = ["-c", LIST, "sh", ...folders];
    const { code, stdout, tail } = await runScript(engine, { image, volumes, user: "0", network: "none", command });
    return code === 0 ? parseListing(stdout, folders) : tail.at(-1) ?? `exit code ${code}`;
  };
  // Our own reading must not pass for the new image's.
  const early = plan.name === "upgrade" ? await list() : undefined;
  await using container = new Container(engine);
  await container.create(image, volumes);
  const data = await readFiles(container, { folders, engine });
  return { data, listing: early ?? await list() };
}
