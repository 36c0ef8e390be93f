import { parseArch } from "../../core/arch.ts";
import { Failure, ignoreFailure } from "../../core/errors.ts";
import type { Session } from "../../core/session.ts";
import { type Connection, type Engine, engineOptions, podman, podmanList, podmanOutput } from "./engine.ts";

const PING_TIMEOUT_MS = 15_000;

interface Info {
  host: {
    arch: string;
    os: string;
    hostname: string;
    cpus: number;
    security: { rootless: boolean };
    ociRuntime: { name: string };
    networkBackend?: string;
  };
  store?: { graphRoot: string; graphRootAllocated?: number; graphRootUsed?: number };
}

/** Asks what a podman that works answers at once. */
async function ask(engine: Engine, args: readonly string[]): Promise<string> {
  const timeoutMs = Math.min(PING_TIMEOUT_MS, engineOptions(engine).timeoutMs ?? Infinity);
  return podmanOutput(`reach podman on ${engine.name}`, await podman(engine, args, engine.connection && { timeoutMs }));
}

async function info(engine: Engine): Promise<Info> {
  return JSON.parse(await ask(engine, ["info", "--format=json"]));
}

/** The name of an engine's OCI runtime, and its store's folder with the bytes that are free there. */
export async function describeHost(engine: Engine): Promise<{ runtime: string; store: string; free?: number }> {
  const { host, store } = await info(engine);
  const { graphRoot = "", graphRootAllocated: size, graphRootUsed: used = 0 } = store ?? {};
  return { runtime: host.ociRuntime.name, store: graphRoot, free: size ? size - used : undefined };
}

/** What sets up podman's networks. */
export type NetworkBackend = "cni" | "netavark";

/** An engine's network backend. A podman that does not answer is taken to have FreeBSD's default. */
export async function networkBackend(engine: Engine): Promise<NetworkBackend> {
  return (await info(engine).catch(ignoreFailure))?.host.networkBackend === "netavark" ? "netavark" : "cni";
}

/** Asks a remote podman what it is. */
export async function remoteEngine(session: Session, connection: Connection): Promise<Engine> {
  const unknown = { arch: "amd64", os: "", hostname: "", cpus: 1, rootless: false } as const;
  const engine: Engine = { name: connection.name, session, privilege: [], connection, ...unknown };
  const { host } = await info(engine);
  const arch = parseArch(host.arch);
  if (!arch) throw new Failure(`${connection.name} is a ${host.arch} host, for which dbuild does not build`);
  return { ...engine, arch, os: host.os, hostname: host.hostname, cpus: host.cpus, rootless: host.security.rootless };
}

/** Throws unless podman answers a question that needs its store. */
export async function ping(engine: Engine): Promise<void> {
  await ask(engine, ["volume", "ls", "--quiet"]);
}

/** Deletes every image, container and volume. */
export async function resetStorage(engine: Engine): Promise<void> {
  podmanOutput("reset podman's storage", await podman(engine, ["system", "reset", "--force"]));
}

/** The connections that `podman system connection add` stored for this user. */
export async function listConnections(local: Engine): Promise<Connection[]> {
  const finished = await podman(local, ["system", "connection", "list", "--format=json"]);
  return podmanList<{ Name: string; URI: string; Identity?: string }>("list podman's connections", finished)
    .map(({ Name, URI, Identity }) => ({ name: Name, uri: URI, identity: Identity || undefined }));
}

/** The connection names of each farm of this user. */
export async function listFarms(local: Engine): Promise<Map<string, string[]>> {
  const version = podmanOutput("ask podman's version", await podman(local, ["--version"]));
  const [found, major = "0", minor = "0"] = /(\d+)\.(\d+)\S*/.exec(version) ?? [];
  if (Number(major) * 1000 + Number(minor) < 4009) {
    throw new Failure(`--farm needs podman 4.9 or later, and this is ${found}; name the hosts with --connection`);
  }
  const finished = await podman(local, ["farm", "list", "--format=json"]);
  const farms = podmanList<{ Name: string; Connections: string[] | null }>("list podman's farms", finished);
  return new Map(farms.map(({ Name, Connections }) => [Name, Connections ?? []]));
}

/** Whether podman has a stored login for a registry. */
export async function hasLogin(engine: Engine, host: string): Promise<boolean> {
  return (await podman(engine, ["login", "--get-login", host])).code === 0;
}

/** The tags of a repository, as podman sees them. One that does not exist yet has none. */
export async function listTags(engine: Engine, repository: string): Promise<string[]> {
  const finished = await podman(engine, ["search", "--list-tags", "--limit=1000000", "--format={{.Tag}}", repository]);
  const isNew = /name (unknown|not known)|repository .*not found|: 404\b/i.test(finished.tail.join("\n"));
  return finished.code !== 0 && isNew ? [] : podmanOutput(`list the tags of ${repository}`, finished).split("\n");
}
