import { Failure } from "../core/errors.ts";
import { hideSecret } from "../core/secrets.ts";
import { env } from "../core/system.ts";
import { unique } from "../core/text.ts";
import type { Connection, Engine } from "../tools/podman/engine.ts";
import { listConnections, listFarms } from "../tools/podman/hosts.ts";

/** Which hosts the user asked for. */
export interface HostSelection {
  readonly connections: readonly string[];
  readonly farm?: string;
  readonly local: boolean;
}

function fromUri(uri: string): Connection {
  const url = URL.parse(uri);
  hideSecret(url?.password);
  if (!url || !["unix:", "ssh:", "tcp:"].includes(url.protocol)) {
    throw new Failure(`CONTAINER_HOST is "${uri}"; use a unix://, ssh:// or tcp:// address`);
  }
  return { name: url.host || url.pathname, uri, identity: env("CONTAINER_SSHKEY") };
}

function pick<T>(name: string, { kind, known }: { kind: string; known: ReadonlyMap<string, T> }): T {
  const found = known.get(name);
  if (found) return found;
  throw new Failure(`podman has no ${kind} "${name}"; it has ${[...known.keys()].join(", ") || "none"}`);
}

/** The remote hosts to use: those of the flags; without any flag, the one that podman's own variables name. */
export async function resolveConnections(selection: HostSelection, client: Engine): Promise<Connection[]> {
  const names = [...selection.connections];
  if (selection.farm !== undefined) {
    const members = pick(selection.farm, { kind: "farm", known: await listFarms(client) });
    if (members.length === 0) throw new Failure(`the farm ${selection.farm} has no connections`);
    names.push(...members);
  }
  if (names.length === 0 && !selection.local) {
    const [name, uri] = [env("CONTAINER_CONNECTION"), env("CONTAINER_HOST")];
    if (name) names.push(name);
    else if (uri) return [fromUri(uri)];
  }
  if (names.length === 0) return [];
  const known = new Map((await listConnections(client)).map((connection) => [connection.name, connection]));
  return unique(names).map((name) => pick(name, { kind: "connection", known }));
}
