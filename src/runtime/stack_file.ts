import { dirname, join } from "node:path";
import { Failure } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import { parseReference } from "../project/names.ts";
import { locateSetting, type Project } from "../project/project.ts";
import { findTestStack } from "../project/test_files.ts";
import { interpolate, type Scope } from "../project/variables.ts";
import { isWritable, type Volume } from "../project/volumes.ts";
import { isRecord } from "../project/yaml.ts";
import { asMap, ComposeReader, dependenciesOf, type Section, sections } from "./compose_model.ts";
import { type Mount, type MountScope, mountsOf } from "./stack_volumes.ts";

/** What a stack's file says of the services that run the image under test. */
export interface StackApp {
  /** The `PUID` and `PGID` that it gives them. */
  readonly owner: Readonly<Record<string, string>>;
  /** What they mount of the user's own data. */
  readonly userMounts: Volume[];
  /** Why they cannot be given another owner. */
  readonly obstacle?: string;
}

/** What a service waits for before it starts. */
export interface Condition {
  readonly service: string;
  readonly state: "started" | "healthy" | "completed";
}

/** One service of a stack's file. */
export interface Service {
  readonly name: string;
  readonly written: Section;
  /** The image to pull for it, unless it is built or under test. */
  readonly image?: string;
  /** Whether it runs the image under test. */
  readonly underTest: boolean;
  /** Whether the ownership test changes its owner: it is under test or, in a stack with no image, it sets `PUID`. */
  readonly getsOwner: boolean;
  readonly waitsFor: readonly Condition[];
  /** Whether others wait for it to finish. */
  readonly isAwaitedJob: boolean;
  /** Whether it may be a job, so that a clean exit is no failure. */
  readonly mayExit: boolean;
  readonly mounts: readonly Mount[];
}

const STATES: Readonly<Record<string, Condition["state"]>> = {
  service_healthy: "healthy",
  service_completed_successfully: "completed",
};

/** The services that run the image under test: those with a `build` tag, preferably under the project's name. */
function servicesUnderTest(project: Project, services: [string, Section][]): string[] {
  const images = services.map(([service, { image }]) => ({ service, ...parseReference(String(image)) }));
  const built = images.filter(({ tag = "" }) => /^build(-|$)/.test(tag));
  const own = built.filter(({ name }) => name === project.name);
  const fallback = images.filter(({ name }) => name === project.name);
  return ([own, built, fallback].find((found) => found.length > 0) ?? []).map(({ service }) => service);
}

/** A service's variables, whether it has them as a list or as a map. */
export function environmentOf({ environment }: Section): Section {
  const map = asMap(environment);
  return isRecord(map) ? map : {};
}

function conditionsOf(service: Section, active: readonly string[]): Condition[] {
  return sections(dependenciesOf(service)).filter(([name]) => active.includes(name))
    .map(([name, { condition }]) => ({ service: name, state: STATES[String(condition)] ?? "started" }));
}

/** Whether a service that nobody waits for looks like a job. The app itself must not pass for one. */
function looksLikeJob(service: Section, { isNeeded, underTest }: { isNeeded: boolean; underTest: boolean }): boolean {
  const restart = String(service.restart === false ? "no" : service.restart ?? "");
  if (service.ports || /^(always|unless-stopped)$/.test(restart)) return false;
  if (/^(no|on-failure)/.test(restart)) return true;
  return !isNeeded && (!underTest || Boolean(service.command ?? service.entrypoint));
}

/** `underTest` is undefined in a stack with no image of its own. */
function describeServices(
  active: [string, Section][],
  { underTest, scope, volumes }: MountScope & { underTest?: readonly string[] },
): Service[] {
  const waits = new Map(active.map(([name, service]) => [name, conditionsOf(service, active.map(([name]) => name))]));
  return active.map(([name, written]) => {
    const awaited = [...waits.values()].flat().filter((condition) => condition.service === name);
    const isAwaitedJob = awaited.some(({ state }) => state === "completed");
    const isOurs = underTest?.includes(name) ?? false;
    return {
      name,
      written,
      image: isOurs || written.build || !written.image ? undefined : interpolate(String(written.image), scope),
      underTest: isOurs,
      getsOwner: underTest ? isOurs : "PUID" in environmentOf(written),
      waitsFor: waits.get(name)!,
      isAwaitedJob,
      mayExit: isAwaitedJob || looksLikeJob(written, { isNeeded: awaited.length > 0, underTest: isOurs }),
      mounts: mountsOf(written, { volumes, scope }),
    };
  });
}

/** The services that compose starts. They lose their profiles, since podman-compose 1.0 ignores COMPOSE_PROFILES. */
function activeServices({ services }: Section, scope: Scope): [string, Section][] {
  const enabled = scope.COMPOSE_PROFILES?.split(",").map((name) => name.trim()) ?? [];
  return sections(services).flatMap(([name, { profiles, ...service }]): [string, Section][] => {
    const own = [profiles ?? []].flat().map((profile) => interpolate(String(profile), scope));
    return own.length === 0 || own.some((profile) => enabled.includes(profile)) ? [[name, service]] : [];
  });
}

/** Reads a project's test stack. Without `hasImage`, no service is under test. */
export function readStack(
  project: Project,
  hasImage = project.variants.length > 0,
): { file: string; original: Section; services: Service[]; scope: Scope; hostPaths: readonly string[] } {
  const file = findTestStack(project);
  if (!file) {
    const location = locateSetting(project, "compose");
    throw new Failure("cit.compose is set, but .daemonless/compose.yaml does not exist", { location });
  }
  const path = join(project.dir, file);
  const reader = new ComposeReader(project.dir, join(dirname(path), ".env"));
  const original = reader.read(path);
  const { scope, hostPaths } = reader;
  const active = activeServices(original, scope);
  if (active.length === 0) throw new Failure("the test stack has no services", { location: { file } });
  const underTest = hasImage ? servicesUnderTest(project, active) : undefined;
  const services = describeServices(active, { underTest, scope, volumes: original.volumes });
  return { file, original, services, scope, hostPaths };
}

/** The images that a project's test stack runs beside the one under test. */
export function stackImages(project: Project): string[] {
  return readStack(project).services.flatMap(({ image }) => image ?? []);
}

function ownerObstacle(services: readonly Service[]): string | undefined {
  const ours = services.filter(({ getsOwner }) => getsOwner);
  if (ours.length === 0) return "no service runs the image under test, or sets PUID";
  const writes = (list: readonly Service[]): Mount[] => list.flatMap(({ mounts }) => mounts).filter(isWritable);
  const folder = writes(ours).find(({ kind }) => kind === "user");
  if (folder) return `it would change the owner of ${folder.source}`;
  const helpers = writes(services.filter(({ getsOwner }) => !getsOwner));
  const shared = writes(ours).find(({ source }) => source && helpers.some((other) => other.source === source));
  if (shared) return `another image writes to the volume ${shared.source} too`;
  const fixed = ours.find(({ written }) => written.user);
  if (fixed) return `the service ${fixed.name} sets its user`;
  const isApp = ours.some(({ isAwaitedJob, written }) => !isAwaitedJob && !written.entrypoint);
  return isApp ? undefined : "no lasting service runs the image under test with its own entrypoint";
}

/** Reads how a project's test stack runs the project's image. */
export function stackAppOf(project: Project): StackApp {
  const { services, scope } = readStack(project);
  const ours = services.filter(({ getsOwner }) => getsOwner);
  const ids = ["PUID", "PGID"].flatMap((key) => {
    const values = ours.map(({ written }) => environmentOf(written)[key])
      .map((value) => value === null ? scope[key] : interpolate(String(value ?? ""), scope));
    return unique(values).flatMap((id) => id ? [[key, id] as const] : []);
  });
  const owner = Object.fromEntries(ids);
  return {
    owner,
    userMounts: ours.flatMap(({ mounts }) => mounts).filter(({ kind }) => kind === "user"),
    obstacle: ids.length > Object.keys(owner).length ? "its services have different owners" : ownerObstacle(services),
  };
}
