// Compares an app with the compose service from which its README is generated.

import { resolve } from "node:path";
import { parseReference } from "../../project/names.ts";
import { formatPort, portName } from "../../project/ports.ts";
import { appService, type Project } from "../../project/project.ts";
import type { Service } from "../../project/schema/compose.ts";
import { withDefaults } from "../../project/variables.ts";
import { limitFlags, type Limits } from "../../tools/podman/containers.ts";
import { isLoopback, type Listener } from "../../runtime/probes/sockets.ts";

/** The service that runs this project's image. Among several, only one that names the image is known to. */
export function documentedService(project: Project): Service | undefined {
  const service = appService(project);
  return project.services.length === 1 || parseReference(service?.image ?? "").name === project.name
    ? service
    : undefined;
}

/** What a service forbids or changes; undefined if that is nothing. A value that needs a variable is left out. */
export function limitsOf({ user, read_only, cap_add, cap_drop, tmpfs }: Service): Limits | undefined {
  const known = (texts: readonly string[] = []): string[] =>
    texts.map(withDefaults).filter((text) => !text.includes("$"));
  const limits = { user: known([user ?? ""])[0], read_only, cap_drop: known(cap_drop), tmpfs: known(tmpfs) };
  return limitFlags(limits).length > 0 ? { ...limits, cap_add: known(cap_add) } : undefined;
}

/** What is wrong with the ports that a service publishes. */
export function portWarnings(
  { ports = [], network_mode }: Service,
  { exposed, listeners }: { exposed: readonly string[]; listeners: readonly Listener[] },
): string[] {
  const served = listeners.filter((listener) => !isLoopback(listener)).map(portName);
  const targets = ports.map(({ target, protocol }) => ({ port: Number(withDefaults(target)), protocol }));
  // A range or a variable may cover the other protocol.
  const isAllKnown = targets.every(({ port }) => port);
  return (network_mode === "host" ? [] : ports).flatMap((written, index) => {
    const target = targets[index]!;
    if (!target.port) return [];
    const name = portName(target);
    if (!served.includes(name)) {
      return exposed.includes(name) ? [] : [
        `compose.yaml publishes ${formatPort(written)}, but the image neither exposes port ${name} nor listens on it`,
      ];
    }
    const other = portName({ ...target, protocol: target.protocol === "tcp" ? "udp" : "tcp" });
    return isAllKnown && served.includes(other) && !targets.map(portName).includes(other)
      ? [
        `it serves TCP and UDP on port ${target.port}, but compose.yaml publishes only ${target.protocol.toUpperCase()}`,
      ]
      : [];
  });
}

/** The volumes of an image into which the app has written, and that a service does not mount. */
export function volumeWarnings(
  { volumes = [] }: Service,
  { declared, written }: { declared: readonly string[]; written: readonly string[] },
): string[] {
  const mounted = volumes.map(({ target }) => resolve("/", withDefaults(target)));
  return declared.flatMap((volume) => {
    // A mount above a declared volume does not hold it, since podman puts an anonymous volume on top.
    const isKept = (path: string): boolean =>
      mounted.some((target) => isWithin(target, volume) && isWithin(path, target));
    const [lost] = written.filter((path) =>
      isWithin(path, volume) && !isKept(path) &&
      !declared.some((inner) => inner.length > volume.length && isWithin(path, inner))
    );
    return lost
      ? [`it writes its data to ${volume}, such as ${lost}, and compose.yaml does not mount that volume`]
      : [];
  });
}

function isWithin(path: string, folder: string): boolean {
  return `${path}/`.startsWith(`${folder}/`);
}
