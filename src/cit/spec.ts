import type { Semaphore } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { JAIL_PREFIX, labelOf } from "../plan/labels.ts";
import type { Target } from "../plan/plan.ts";
import { appService, type Project } from "../project/project.ts";
import type { Registry } from "../project/registry.ts";
import type { CitSettings, Mode } from "../project/schema/cit.ts";
import { findBaseline } from "../project/test_files.ts";
import type { Variant } from "../project/variants.ts";
import type { Volume } from "../project/volumes.ts";
import type { PullPolicy } from "../registry/puller.ts";
import type { Engine } from "../tools/podman/engine.ts";
import type { Image } from "../tools/podman/images.ts";

const DEFAULT_PORT = 8080;
const DEFAULT_WAIT_S = 120;
const SHELL_SETTLE_S = 2;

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
  /** Set for a run that only serves a comparison, whose warnings are no news. */
  readonly isQuiet?: boolean;
  /** The turns of its host, one of which its test holds. */
  readonly slots?: Semaphore;
}

/** A port of the app, and what it speaks. */
export interface Endpoint {
  readonly port: number;
  readonly https?: boolean;
}

/** The settings of one test, with the image's labels and every default filled in. */
export interface Spec extends Omit<CitSettings, "port"> {
  readonly mode: Mode;
  /** Set when a gate or a check needs it. */
  readonly port?: number;
  readonly health: string;
  /** Where the health request goes, which the image's label may put on another port than the app's. */
  readonly healthAt?: Endpoint;
  readonly wait: number;
  readonly settle: number;
  readonly annotations: Record<string, string>;
  readonly volumes: Volume[];
  readonly puid: boolean;
  /** The baseline's path, relative to the project. */
  readonly baseline?: string;
}

function validPort(text: string | undefined): number | undefined {
  const port = Number(/^\d+/.exec(text ?? "")?.[0]);
  return port >= 1 && port <= 65_535 ? port : undefined;
}

interface Labelled extends Pick<CitSettings, "port" | "health" | "annotations"> {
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
    health: url?.[3]?.replace(/^\/?/, "/"),
    healthPort: validPort(url?.[2]),
    isHttps: url?.[1] === "https",
    annotations: Object.fromEntries(jail.map(([name]) => [name, "true"])),
  };
}

/** The app's port and that of its health request. The label's scheme counts for the label's own port. */
function endpoints(cit: CitSettings, labelled: Labelled): { app: Endpoint; health: Endpoint } {
  const port = cit.port ?? labelled.port ?? DEFAULT_PORT;
  const at = (wanted: number): Endpoint => ({
    port: wanted,
    https: cit.https ?? (labelled.isHttps && wanted === (labelled.healthPort ?? port)),
  });
  return { app: at(port), health: at(cit.port || cit.health ? port : labelled.healthPort ?? port) };
}

/** Every port that a test connects to. */
export function portsOf({ port, healthAt }: Spec): number[] {
  return unique([port, healthAt?.port].filter((port) => port !== undefined));
}

/** The TCP ports that an image exposes. */
export function exposedPorts(image?: Image): number[] {
  return Object.keys(image?.settings.ExposedPorts ?? {}).filter((port) => /^\d+(\/tcp)?$/.test(port)).map((port) =>
    parseInt(port)
  );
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
  const needsPort = (mode !== "shell" && mode !== "command") || cit.checks?.some((check) => check.http);
  const reached = endpoints(cit, labelled);
  const givenPuid = appService(project)?.environment?.PUID !== undefined;
  if (overrides.puid && (cit.compose || mode === "command")) {
    throw new Failure("--puid needs one long-running container, which a compose or command test does not have");
  }
  return {
    ...cit,
    mode,
    port: needsPort ? reached.app.port : undefined,
    https: reached.app.https,
    healthAt: mode === "health" || mode === "screenshot" ? reached.health : undefined,
    health: health ?? "/",
    wait: cit.wait ?? DEFAULT_WAIT_S,
    settle: cit.settle ?? (mode === "shell" ? SHELL_SETTLE_S : 0),
    annotations: { ...labelled.annotations, ...cit.annotations },
    volumes: cit.volumes ?? [],
    puid: !cit.compose && mode !== "command" && (overrides.puid ?? variant?.puid ?? cit.puid ?? givenPuid),
    baseline,
  };
}
