import { documentedService } from "../../project/project.ts";
import type { Rule } from "./rule.ts";

export const onlyLoopback: Rule = {
  name: "only-loopback",
  gate: "running",
  severity: "fail",
  summary: "No exposed port can be reached, because the app listens only on loopback.",
  remedy: "Make the app listen on 0.0.0.0.",
  find({ project, first: { exposed = [] } }) {
    const troubles = [...exposed];
    const [port, trouble] = troubles.find(([, trouble]) => trouble?.includes("loopback")) ?? [];
    return port && troubles.every(([, trouble]) => trouble) && documentedService(project)?.network_mode !== "host"
      ? [{ message: `cannot be reached on any exposed port: ${port} ${trouble}` }]
      : [];
  },
};

export const silentPort: Rule = {
  name: "silent-port",
  gate: "running",
  severity: "warn",
  summary: "An exposed port does not listen, or listens only on loopback.",
  remedy: "Make the app listen on 0.0.0.0, or remove the port from EXPOSE.",
  find: ({ first: { exposed = [] } }) =>
    [...exposed].flatMap(([port, trouble]) =>
      trouble ? [{ key: port, message: `exposes port ${port}, which ${trouble}` }] : []
    ),
};

export const lostPort: Rule = {
  name: "lost-port",
  gate: "upgrade",
  severity: "fail",
  summary: "A port that listened is still exposed, and no longer listens.",
  remedy: "Make the app listen there again, or remove the port from EXPOSE.",
  compare: ({ first, upgrade }, { first: { exposed: before } }) =>
    [...first.exposed ?? [], ...upgrade?.exposed ?? []].flatMap(([port, trouble]) =>
      trouble && before?.has(port) && !before.get(port)
        ? [{ key: port, message: `port ${port} listened before, and now ${trouble}` }]
        : []
    ),
};
