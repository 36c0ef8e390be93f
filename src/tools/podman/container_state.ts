import { type Engine, podman, podmanList } from "./engine.ts";

const SHARED_MEMORY_GRACE_S = 3;

/** A port of a container, and the port of the host that leads to it. */
export interface PublishedPort {
  readonly hostPort: number;
  readonly port: number;
  readonly protocol: string;
}

/** What podman knows of a container. */
export interface ContainerState {
  readonly status: string;
  readonly running: boolean;
  readonly exitCode: number;
  readonly restarts: number;
  /** Its main process, on the engine's host. */
  readonly pid: number;
  readonly ip?: string;
  readonly ipv6?: string;
  readonly published: readonly PublishedPort[];
  /** The program that it starts. */
  readonly program: string;
  /** The seconds that it needs to end by itself. */
  readonly graceS: number;
}

interface Inspected {
  State: { Status: string; Running: boolean; ExitCode: number; Pid: number };
  Path: string;
  RestartCount: number;
  Config: { Annotations?: Record<string, string> | null };
  NetworkSettings: {
    Networks?: Record<string, { IPAddress: string; GlobalIPv6Address: string }>;
    Ports: Record<string, { HostPort: string }[] | null> | null;
  };
}

/** The states of several containers, in one call. */
export async function inspectContainers(
  engine: Engine,
  { names, signal }: { names: readonly string[]; signal: AbortSignal },
): Promise<ContainerState[]> {
  const finished = await podman(engine, ["container", "inspect", ...names], { signal, interruptible: true });
  const inspected = podmanList<Inspected>("inspect the container", finished);
  return inspected.map(({ Path, State, RestartCount, Config, NetworkSettings }) => {
    const [network] = Object.values(NetworkSettings.Networks ?? {});
    return {
      status: State.Status,
      running: State.Running,
      exitCode: State.ExitCode,
      restarts: RestartCount,
      pid: State.Pid,
      ip: network?.IPAddress || undefined,
      ipv6: network?.GlobalIPv6Address || undefined,
      published: Object.entries(NetworkSettings.Ports ?? {}).flatMap(([name, bindings]) => {
        const [port, protocol = "tcp"] = name.split("/");
        return (bindings ?? []).map(({ HostPort }) => ({ hostPort: Number(HostPort), port: Number(port), protocol }));
      }),
      program: Path,
      graceS: graceFor(Config.Annotations ?? {}),
    };
  });
}

/** The seconds that a container gets to end by itself. On FreeBSD, the shared memory of a killed one stays on the host. */
export function graceFor(annotations: Readonly<Record<string, string>> = {}): number {
  return Object.keys(annotations).some((name) => name.endsWith(".allow.sysvipc")) ? SHARED_MEMORY_GRACE_S : 0;
}
