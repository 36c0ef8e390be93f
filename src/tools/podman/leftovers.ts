import { removeContainers } from "./containers.ts";
import { type Engine, OWNER_LABEL, podman, podmanList, podmanOutput, removing } from "./engine.ts";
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

const LISTING_TRIES = 3;
const LISTINGS = {
  container: ["ps", "--all", "--external"],
  pod: ["pod", "ps"],
  volume: ["volume", "ls"],
  network: ["network", "ls"],
} as const;

async function list(engine: Engine, kind: Resource["kind"]): Promise<Listed[]> {
  for (let tries = 1;; tries++) {
    const finished = await podman(engine, [...LISTINGS[kind], "--format=json"], removing());
    // A listing fails when one of its entries is removed meanwhile.
    if (finished.code === 0 || tries === LISTING_TRIES) return podmanList(`list ${kind}s`, finished);
  }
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

/** The IDs of the containers in an engine's store that podman does not run, such as a build's working containers. */
export async function externalContainers(engine: Engine): Promise<string[]> {
  return (await list(engine, "container")).flatMap(({ Id, State }) => Id && /^storage$/i.test(State ?? "") ? [Id] : []);
}
