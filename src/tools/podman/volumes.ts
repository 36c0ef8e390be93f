import { CREATING, type Engine, ownerFlag, podman, podmanOutput, removing } from "./engine.ts";

/** Creates a named volume that this run owns. */
export async function createVolume(engine: Engine, name: string): Promise<void> {
  podmanOutput("create a volume", await podman(engine, ["volume", "create", ownerFlag(engine), name], CREATING));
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
