// Compares an app with the compose service from which its README is generated.

import { resolve } from "node:path";
import { isWithin } from "../../core/files.ts";
import { excerpt } from "../../core/text.ts";
import { formatPort, portName } from "../../project/ports.ts";
import { documentedService } from "../../project/project.ts";
import type { Service } from "../../project/schema/compose.ts";
import { withDefaults } from "../../project/variables.ts";
import { isLoopback, type Listener } from "../../runtime/probes/sockets.ts";
import { exposedPorts } from "../../runtime/spec.ts";
import { declaredVolumes } from "../../runtime/volumes.ts";
import type { Found, Rule } from "./rule.ts";

/** What is wrong with the ports that a service publishes. */
export function wrongPorts(
  { ports = [], network_mode }: Service,
  { exposed, listeners }: { exposed: readonly string[]; listeners: readonly Listener[] },
): Found[] {
  const served = listeners.filter((listener) => !isLoopback(listener)).map(portName);
  const targets = ports.map(({ target, protocol }) => ({ port: Number(withDefaults(target)), protocol }));
  // A range or a variable may cover the other protocol.
  const isAllKnown = targets.every(({ port }) => port);
  return (network_mode === "host" ? [] : ports).flatMap((written, index) => {
    const target = targets[index]!;
    if (!target.port) return [];
    const name = portName(target);
    if (!served.includes(name)) {
      const published = formatPort(written);
      const message = `neither exposes port ${name} nor listens on it, but compose.yaml publishes ${published}`;
      return exposed.includes(name) ? [] : [{ key: name, message }];
    }
    const other = portName({ ...target, protocol: target.protocol === "tcp" ? "udp" : "tcp" });
    if (!isAllKnown || !served.includes(other) || targets.map(portName).includes(other)) return [];
    const only = target.protocol.toUpperCase();
    return [{
      key: other,
      message: `serves TCP and UDP on port ${target.port}, but compose.yaml publishes only ${only}`,
    }];
  });
}

/** The volumes of an image into which the app has written, and that a service does not mount. */
export function unmountedVolumes(
  { volumes = [] }: Service,
  { declared, written }: { declared: readonly string[]; written: readonly string[] },
): Found[] {
  const mounted = volumes.map(({ target }) => resolve("/", withDefaults(target)));
  return declared.flatMap((volume) => {
    // A mount above a declared volume does not hold it, since podman puts an anonymous volume on top.
    const elsewhere = [...mounted, ...declared.filter((other) => other !== volume)]
      .filter((folder) => isWithin(folder, [volume]));
    const lost = written.find((path) => isWithin(path, [volume]) && !isWithin(path, elsewhere));
    const message = `writes its data to ${volume}, such as ${lost}, and compose.yaml does not mount that volume`;
    return lost ? [{ key: volume, message }] : [];
  });
}

export const composePort: Rule = {
  name: "compose-port",
  gate: "documented",
  severity: "warn",
  summary:
    "`compose.yaml` publishes a port that the app does not have, or only one of the two protocols that it serves.",
  remedy: "Correct the service's ports in compose.yaml.",
  find({ project, image, first: { listeners } }) {
    const service = documentedService(project);
    return service && listeners ? wrongPorts(service, { exposed: exposedPorts(image), listeners }) : [];
  },
};

export const composeVolume: Rule = {
  name: "compose-volume",
  gate: "documented",
  severity: "warn",
  summary: "The app writes data to a `VOLUME` that `compose.yaml` does not mount.",
  remedy: "Mount that folder in compose.yaml, or users lose the data with the container.",
  find({ project, image, first: { data, startedAt } }) {
    const service = documentedService(project);
    const written = [...data ?? []].filter(([, { modified }]) => modified >= Math.floor(startedAt / 1000));
    const seen = { declared: declaredVolumes([image]), written: written.map(([path]) => path) };
    return service ? unmountedVolumes(service, seen) : [];
  },
};

export const composeLimits: Rule = {
  name: "compose-limits",
  gate: "documented",
  severity: "warn",
  summary: "The app does not come up with the `user`, `read_only`, `cap_drop` and `tmpfs` of `compose.yaml`.",
  remedy: "Give the app what it needs in compose.yaml, such as a tmpfs for each folder that it writes to.",
  find({ project, limits }) {
    if (!limits?.failure) return [];
    const service = documentedService(project);
    const names = (["user", "read_only", "cap_drop", "tmpfs"] as const).filter((name) => service?.[name]).join(", ");
    const said = limits.log?.length ? `; its last line is ${excerpt(limits.log.at(-1)!)}` : "";
    return [{ message: `does not come up with the ${names} of compose.yaml: ${limits.failure.message}${said}` }];
  },
};
