import { Failure, ignoreFailure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { JAIL_PREFIX, labelOf } from "../core/labels.ts";
import type { Target } from "../plan/plan.ts";
import type { Protocol } from "../project/ports.ts";
import { appService, type Project } from "../project/project.ts";
import type { Registry } from "../project/registry.ts";
import { type CitSettings, DEFAULT_SETTLE_S, type Mode } from "../project/schema/cit.ts";
import type { AppPort } from "../project/schema/fields.ts";
import { findBaseline } from "../project/test_files.ts";
import type { Variant } from "../project/variants.ts";
import { isWritableHostPath, type Volume } from "../project/volumes.ts";
import type { PullPolicy } from "../registry/puller.ts";
import type { Limits } from "../tools/podman/containers.ts";
import type { Engine } from "../tools/podman/engine.ts";
import type { Image } from "../tools/podman/images.ts";
import { type StackApp, stackAppOf } from "./stack_file.ts";

const DEFAULT_PORT = 8080;
const DEFAULT_WAIT_S = 120;
const FIRST_OWNER = { PUID: "1000", PGID: "1000" };

/** What is tested: a variant's image, or a stack, which has neither variant nor image of its own. */
export interface Subject {
  readonly project: Project;
  readonly registry: Registry;
  readonly engine: Engine;
  readonly label: string;
  readonly reference: string;
  readonly variant?: Variant;
  readonly target?: Target;
  readonly image?: Image;
  /** The IDs of the images that this run has built for its stack, by the names that the stack gives them. */
  readonly stackImages?: ReadonlyMap<string, string>;
  /** When to pull its stack's other images. By default, when they are missing. */
  readonly pull?: PullPolicy;
}

/** A port of the app, and what it speaks. */
export interface Endpoint {
  readonly port: number;
  readonly https?: boolean;
}

/** The settings of one test, with the image's labels and every default filled in. */
export interface Spec extends Omit<CitSettings, "port" | "protocol" | "puid"> {
  readonly mode: Mode;
  /** The app's TCP port. Set when a gate or a check needs it. */
  readonly port?: number;
  /** Set when the port gate is about a UDP port. */
  readonly udpPort?: number;
  /** What limits the container, in the test that runs it as its compose file does. */
  readonly limits?: Limits;
  readonly health: string;
  /** Where the health request goes, which the image's label may put on another port than the app's. */
  readonly healthAt?: Endpoint;
  readonly wait: number;
  readonly settle: number;
  readonly restart: boolean;
  readonly upgrade: boolean;
  readonly annotations: Record<string, string>;
  /** With `puid`, it has the ids of the app's owner. */
  readonly env: Readonly<Record<string, string>>;
  readonly volumes: Volume[];
  /** Why the ownership test runs: a key or flag has `asked`, a compose file has `offered` a `PUID`, or the image has one. */
  readonly puid: "asked" | "offered" | "image" | false;
  /** Why a stack gets no ownership test, although a key has asked for it. */
  readonly puidObstacle?: string;
  /** The jobs of a stack that are known to fail when they run a second time. */
  readonly unrepeatableJobs?: readonly string[];
  /** The baseline's path, relative to the project. */
  readonly baseline?: string;
}

/** An image or a stack, and how to start it. */
export interface Launch {
  readonly subject: Subject;
  readonly spec: Spec;
}

function validPort(text: string | undefined): number | undefined {
  const port = Number(/^\d+/.exec(text ?? "")?.[0]);
  return port >= 1 && port <= 65_535 ? port : undefined;
}

interface Labelled extends Pick<CitSettings, "port" | "protocol" | "health" | "annotations"> {
  readonly healthPort?: number;
  readonly isHttps: boolean;
}

function fromLabels(labels: Image["labels"]): Labelled {
  const url = /^(?:(https?):\/\/[^/?]*?(?::(\d+))?(?=[/?]|$)|(?=\/))(.*)$/.exec(labelOf(labels, "healthUrl") ?? "");
  const jail = Object.entries(labels).filter(([name, value]) =>
    name.startsWith(JAIL_PREFIX) && /^(required|true)$/i.test(value)
  );
  return {
    port: validPort(labelOf(labels, "port")) ?? validPort(url?.[2]),
    protocol: /^\d+\/(tcp|udp)\b/i.exec(labelOf(labels, "port") ?? "")?.[1]?.toLowerCase() as Protocol | undefined,
    health: url?.[3]?.replace(/^\/?/, "/"),
    healthPort: validPort(url?.[2]),
    isHttps: url?.[1] === "https",
    annotations: Object.fromEntries(jail.map(([name]) => [name, "true"])),
  };
}

/** The app's port by protocol. Where HTTP is needed beside a UDP port, it is looked for on a TCP port of the image. */
function appPorts(
  { port = DEFAULT_PORT, protocol }: Partial<AppPort>,
  { exposed, needsHttp, healthPort }: { exposed: readonly string[]; needsHttp: boolean; healthPort?: number },
): { tcp: number; udp?: number } {
  const hasTcp = exposed.includes(String(port));
  const isUdp = protocol ? protocol === "udp" : !needsHttp && !hasTcp && exposed.includes(`${port}/udp`);
  if (!isUdp) return { tcp: port };
  return { udp: port, tcp: healthPort ?? (hasTcp ? port : exposed.map(Number).find(Boolean) ?? port) };
}

/** The app's port and that of its health request. The label's scheme counts for the label's own port. */
function endpoints(
  port: number,
  { cit, labelled }: { cit: CitSettings; labelled: Labelled },
): { app: Endpoint; health: Endpoint } {
  const at = (wanted: number): Endpoint => ({
    port: wanted,
    https: cit.https ?? (labelled.isHttps && wanted === (labelled.healthPort ?? port)),
  });
  return { app: at(port), health: at(cit.port || cit.health ? port : labelled.healthPort ?? port) };
}

/** The TCP ports that the port gate waits for. */
export function portsOf({ port, healthAt }: Spec): number[] {
  return unique([port, healthAt?.port].filter((port) => port !== undefined));
}

/** Every port of one protocol that a test talks to from outside. */
export function reachedPorts(spec: Spec, protocol: Protocol): number[] {
  const ofSteps = [...spec.seed ?? [], ...spec.checks ?? []].flatMap((step) => step[protocol] ?? []);
  return unique([...protocol === "tcp" ? portsOf(spec) : [], ...ofSteps]);
}

/** The ports that an image exposes, named as in `80` and `69/udp`. */
export function exposedPorts(image?: Image): string[] {
  return Object.keys(image?.settings.ExposedPorts ?? {}).filter((port) => /^\d+(\/(tcp|udp))?$/.test(port))
    .map((port) => port.replace("/tcp", ""));
}

/** Whether a `USER` is root, as it is when there is none. */
export function isRootUser(user: string): boolean {
  return /^(root|0)?(:|$)/.test(user);
}

/** Where users are told that they can choose the app's owner. */
function offeredPuid({ project, image }: Pick<Subject, "project" | "image">): Spec["puid"] {
  if (appService(project)?.environment?.PUID !== undefined) return "offered";
  // Another owner would be given the user's own files.
  if (project.cit.volumes?.some(isWritableHostPath)) return false;
  const { User, Env } = image?.settings ?? {};
  // Only root can apply a `PUID`, so an image with a user of its own has merely inherited it.
  return isRootUser(User ?? "") && !!Env?.some((pair) => pair.startsWith("PUID=")) && "image";
}

/** A file that cannot be read is reported when the stack starts. */
function readStackApp(project: Project): StackApp {
  try {
    return stackAppOf(project);
  } catch (error) {
    return ignoreFailure(error) ?? { owner: {}, userMounts: [] };
  }
}

/** Settles how a subject is tested. The config wins over labels, and the flags in `overrides` over the config. */
export function resolveSpec(
  { project, variant, image }: Pick<Subject, "project" | "variant" | "image">,
  overrides: { puid?: boolean; mode?: Mode },
): Spec {
  const { cit } = project;
  const labelled = fromLabels(cit.compose ? {} : image?.labels ?? {});
  const port = cit.port ?? labelled.port;
  const health = cit.health ?? labelled.health;
  const baseline = findBaseline(project, variant?.joins ?? variant?.tag);
  const mode = overrides.mode ?? cit.mode ?? (baseline ? "screenshot" : health ? "health" : port ? "port" : "shell");
  const needsHttp = mode === "health" || mode === "screenshot" ||
    [...cit.seed ?? [], ...cit.checks ?? []].some((step) => step.http);
  const { tcp, udp } = appPorts(cit.port ? cit : labelled, {
    exposed: exposedPorts(image),
    needsHttp,
    healthPort: labelled.healthPort,
  });
  const reached = endpoints(tcp, { cit, labelled });
  const stack = cit.compose ? readStackApp(project) : undefined;
  const obstacle = mode === "command" ? "a command test has no long-running container" : stack?.obstacle;
  if (overrides.puid && obstacle) throw new Failure(`--puid cannot be tested, because ${obstacle}`);
  const asked = overrides.puid ?? variant?.puid ?? cit.puid;
  const offered = stack?.owner.PUID ? "offered" : offeredPuid({ project, image });
  const puid = !obstacle && (asked === undefined ? offered : asked && "asked");
  return {
    ...cit,
    mode,
    port: needsHttp || (mode === "port" && !udp) ? tcp : undefined,
    udpPort: mode === "shell" || mode === "command" ? undefined : udp,
    https: reached.app.https,
    healthAt: mode === "health" || mode === "screenshot" ? reached.health : undefined,
    health: health ?? "/",
    wait: cit.wait ?? DEFAULT_WAIT_S,
    settle: cit.settle ?? DEFAULT_SETTLE_S,
    restart: cit.restart ?? true,
    upgrade: cit.upgrade ?? true,
    env: { ...puid && FIRST_OWNER, ...stack?.owner ?? cit.env },
    annotations: { ...labelled.annotations, ...cit.annotations },
    volumes: stack?.userMounts ?? cit.volumes ?? [],
    puid,
    puidObstacle: asked ? stack?.obstacle : undefined,
    baseline,
  };
}
