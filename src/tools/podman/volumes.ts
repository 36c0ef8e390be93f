import { ownerOf } from "../../core/workspace.ts";
import { CREATING, type Engine, OWNER_LABEL, ownerFlag, podman, podmanOutput, removing } from "./engine.ts";

/** Creates a named volume that this run owns. */
export async function createVolume(engine: Engine, name: string): Promise<void> {
  podmanOutput("create a volume", await podman(engine, ["volume", "create", ownerFlag(engine), name], CREATING));
}

/** Creates a volume unless it exists. It outlasts this run, and belongs to a project's folder. */
export async function provideLastingVolume(
  engine: Engine,
  { name, dir }: { name: string; dir: string },
): Promise<void> {
  const owner = `--label=${OWNER_LABEL}=${ownerOf(dir)}`;
  podmanOutput("create a volume", await podman(engine, ["volume", "create", "--ignore", owner, name], CREATING));
}

/** Removes volumes or networks, also when something still uses them. */
export async function removeNamed(
  engine: Engine,
  { kind, names }: { kind: "volume" | "network"; names: readonly string[] },
): Promise<void> {
  if (names.length === 0) return;
  podmanOutput(
    `remove ${kind} ${names.join(", ")}`,
    await podman(engine, [kind, "rm", "--force", ...names], removing()),
  );
}

/** The folders of some volumes on the engine's host, in the same order. */
export async function volumeFolders(engine: Engine, names: readonly string[]): Promise<string[]> {
  const text = podmanOutput("inspect the volumes", await podman(engine, ["volume", "inspect", ...names]));
  return (JSON.parse(text) as { Mountpoint: string }[]).map(({ Mountpoint }) => Mountpoint);
}
