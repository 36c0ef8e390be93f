import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { which } from "../core/system.ts";
import { asksForJail, whyNoJail } from "../project/jails.ts";
import { locateSetting, type Project } from "../project/project.ts";
import { isHostPath, whyNotMounted } from "../project/volumes.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { exposedPorts, type Launch, reachedPorts } from "./spec.ts";
import { AppJailBackend } from "./appjail.ts";
import type { Backend, BackendName } from "./backend.ts";
import { ComposeBackend } from "./compose.ts";
import { PodmanBackend, testNetwork } from "./podman.ts";

/** What the user asked for, and where the tests may run. */
interface Request {
  readonly backend?: BackendName | "all";
  readonly engines: readonly Engine[];
}

function refuseRemotely(project: Project, { backend, engines }: Request, wantsJail: boolean): void {
  const remote = engines.find(({ connection }) => connection)?.name;
  if (!remote) return;
  if (wantsJail) {
    const cause = backend ? `--backend ${backend}` : "x-daemonless.appjail";
    throw new Failure(`${cause} asks for AppJail, which cannot be driven on ${remote}; pass --backend podman`);
  }
  const path = project.cit.volumes?.find(({ source }) => source && isHostPath(source))?.source;
  if (path) throw new Failure(whyNotMounted(path, remote), { location: locateSetting(project, "volumes") });
}

/** The backends to test on. Throws, before any work, for what cannot be done. */
export function selectBackends(project: Project, request: Request): BackendName[] {
  const { backend } = request;
  const wanted = backend ? backend !== "podman" : asksForJail(project);
  const unsuited = whyNoJail(project);
  refuseRemotely(project, request, wanted && !unsuited);
  if (!wanted) return ["podman"];

  const obstacle = unsuited ?? (which("appjail") ? undefined : "it is not installed");
  if (!obstacle) return backend === "appjail" ? ["appjail"] : ["podman", "appjail"];
  if (backend === "appjail") throw new Failure(`cannot test with AppJail: ${obstacle}`);
  (unsuited ? log.info : log.warn)(`testing with podman alone, not with AppJail: ${obstacle}`);
  return ["podman"];
}

/** Makes the backend of this name. */
export function createBackend(name: BackendName, { subject: { engine, project }, spec }: Launch): Backend {
  if (name === "appjail") return new AppJailBackend();
  return spec.compose ? new ComposeBackend(engine, project.name) : new PodmanBackend(engine);
}

/** The ports of the host that an app takes; undefined if it has a network of its own. */
export function hostPortsOf(name: BackendName, { subject, spec }: Launch): string[] | undefined {
  if (spec.mode === "command") return undefined;
  if (name === "podman" && !spec.compose && testNetwork(subject.engine) !== "host") return undefined;
  const udp = [...reachedPorts(spec, "udp"), ...spec.udpPort ? [spec.udpPort] : []].map((port) => `${port}/udp`);
  const known = [...reachedPorts(spec, "tcp").map(String), ...udp, ...spec.compose ? [] : exposedPorts(subject.image)];
  // Which ports it takes is unknown, but its variants take the same.
  return known.length > 0 ? known : [`of ${subject.project.name}`];
}
