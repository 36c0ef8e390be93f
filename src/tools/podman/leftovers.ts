import { sendSignal } from "../../core/child.ts";
import { join } from "../../core/path.ts";
import { run } from "../../core/process.ts";
import type { Workspace } from "../../core/workspace.ts";
import { processesRootedAt } from "../ps.ts";
import { removeContainers } from "./containers.ts";
import { type Engine, OWNER_LABEL, podman, podmanOutput, removing } from "./engine.ts";
import { removeNamed } from "./volumes.ts";

/** A container, pod, volume or network. */
export interface Resource {
  readonly kind: "container" | "pod" | "volume" | "network";
  readonly name: string;
  /** The value of the owner label. */
  readonly owner?: string;
}

interface Listed {
  Id?: string;
  State?: string;
  Names?: string[];
  Name?: string;
  name?: string;
  Labels?: Record<string, string> | null;
  labels?: Record<string, string> | null;
}

const LISTINGS = {
  container: ["ps", "--all", "--external"],
  pod: ["pod", "ps"],
  volume: ["volume", "ls"],
  network: ["network", "ls"],
} as const;

async function list(engine: Engine, kind: Resource["kind"]): Promise<Listed[]> {
  const text = podmanOutput(`list ${kind}s`, await podman(engine, [...LISTINGS[kind], "--format=json"], removing()));
  return JSON.parse(text.trim() || "[]") as Listed[] | null ?? [];
}

/** Everything on an engine whose name starts with `prefix`, in an order in which it can be removed. */
export async function findResources(engine: Engine, prefix: string): Promise<Resource[]> {
  const kinds = ["container", "pod", "volume", "network"] as const;
  const found = await Promise.all(kinds.map(async (kind) =>
    (await list(engine, kind)).map((item) => ({
      kind,
      name: item.Names?.[0] ?? item.Name ?? item.name ?? "",
      owner: (item.Labels ?? item.labels)?.[OWNER_LABEL],
    }))
  ));
  // podman-compose 1.1 and later put a stack in a pod called pod_<project>.
  return found.flat().filter(({ name }) => name.replace(/^pod_/, "").startsWith(prefix));
}

/** Removes what `findResources` found. */
export async function removeResources(engine: Engine, resources: readonly Resource[]): Promise<void> {
  const named = (kind: Resource["kind"]): string[] => resources.filter((r) => r.kind === kind).map((r) => r.name);
  // One by one and with --depend, since podman refuses to remove a container that another one requires.
  for (const name of named("container")) await removeContainers(engine, ["--depend", name]);
  for (const name of named("pod")) {
    podmanOutput(`remove pod ${name}`, await podman(engine, ["pod", "rm", "--force", "--time=0", name], removing()));
  }
  await removeNamed(engine, { kind: "volume", names: named("volume") });
  await removeNamed(engine, { kind: "network", names: named("network") });
}

/**
 * A build flag that marks buildah's working containers as this run's. They take no label or name from us,
 * but they record the secrets on offer, and an unused secret changes neither the image nor the layer cache.
 */
export function workingContainerMark(workspace: Workspace): string {
  return `--secret=id=${workspace.id},src=${join(workspace.dir, "lock")}`;
}

/** Removes the working containers that a killed local build of run `id` left. */
export async function removeWorkingContainers(engine: Engine, id: string): Promise<void> {
  if (engine.connection) return;
  const external = (await list(engine, "container")).filter(({ State }) => State?.toLowerCase() === "storage");
  if (external.length === 0) return;
  const format = "--format={{.Store.GraphRoot}}/{{.Store.GraphDriverName}}-containers";
  const store = podmanOutput("find podman's storage", await podman(engine, ["info", format], removing())).trim();
  const records = external.map(({ Id = "" }) => join(store, Id, "userdata/buildah.json"));
  const { privilege } = engine;
  // Each record is one line of JSON.
  const { stdout } = await run(["grep", "-h", "-s", "-F", `id=${id},`, ...records], { privilege });
  const marked = stdout.split("\n").filter(Boolean)
    .map((line) => JSON.parse(line) as { "container-id": string; mountpoint?: string });
  // The process of a RUN step outlives a podman that was killed.
  for (const pid of marked.flatMap(({ mountpoint }) => mountpoint ? processesRootedAt(mountpoint) : [])) {
    await sendSignal(pid, "SIGKILL", privilege);
  }
  await removeContainers(engine, marked.map((record) => record["container-id"]));
}
