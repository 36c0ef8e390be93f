import { ownerOf } from "../../core/workspace.ts";
import { CREATING, type Engine, OWNER_LABEL, ownerFlag, podman, podmanList, podmanOutput, removing } from "./engine.ts";

/** Creates a named volume that this run owns. One that belongs to a project's `dir` outlasts it, and may exist. */
export async function createVolume(engine: Engine, name: string, { dir }: { dir?: string } = {}): Promise<void> {
  const flags = dir ? ["--ignore", `--label=${OWNER_LABEL}=${ownerOf(dir)}`] : [ownerFlag(engine)];
  podmanOutput("create a volume", await podman(engine, ["volume", "create", ...flags, name], CREATING));
}

/** Removes volumes or networks, also when something still uses them. */
export async function removeNamed(
  engine: Engine,
  { kind, names }: { kind: "volume" | "network"; names: readonly string[] },
): Promise<void> {
  if (names.length === 0) return;
  const finished = await podman(engine, [kind, "rm", "--force", ...names], removing());
  podmanOutput(`remove ${kind} ${names.join(", ")}`, finished);
}

/** The folders of some volumes on the engine's host, in the same order. */
export async function volumeFolders(engine: Engine, names: readonly string[]): Promise<string[]> {
  const finished = await podman(engine, ["volume", "inspect", ...names]);
  return podmanList<{ Mountpoint: string }>("inspect the volumes", finished).map(({ Mountpoint }) => Mountpoint);
}
