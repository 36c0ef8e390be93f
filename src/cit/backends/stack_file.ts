import { dirname, join, resolve } from "node:path";
import { Failure } from "../../core/errors.ts";
import { readUserFile } from "../../project/decode.ts";
import { parseReference } from "../../project/names.ts";
import { locateSetting } from "../../project/project.ts";
import { findTestStack } from "../../project/test_files.ts";
import { formatVolume, isHostPath, parseVolume, whyNotMounted } from "../../project/volumes.ts";
import { isRecord, parseYaml, type Value } from "../../project/yaml.ts";
import { OWNER_LABEL } from "../../tools/podman/engine.ts";
import type { Subject } from "../spec.ts";

type Section = Record<string, Value>;

/** A test stack, rewritten so that it shares no name with any other. */
export interface PrivateStack {
  readonly document: Section;
  /** The folder of the user's file. */
  readonly dir: string;
  readonly services: readonly StackService[];
}

/** One service of a stack. */
export interface StackService {
  readonly name: string;
  readonly container: string;
  /** Whether it runs the image under test. */
  readonly underTest: boolean;
  /** Whether others wait for it to finish, so that a clean exit is no failure. */
  readonly oneShot: boolean;
}

function sections(value: Value | undefined): [string, Section][] {
  return Object.entries(isRecord(value) ? value : {}).map(([name, item]) => [name, isRecord(item) ? item : {}]);
}

function mapSections(value: Value | undefined, change: (section: Section, name: string) => Section): Section {
  return Object.fromEntries(sections(value).map(([name, section]) => [name, change(section, name)]));
}

/** The services that run the image under test: those with a `build` tag, preferably under the project's name. */
function servicesUnderTest({ project }: Subject, services: [string, Section][]): string[] {
  const images = services.map(([service, { image }]) => ({ service, ...parseReference(String(image)) }));
  const built = images.filter(({ tag = "" }) => /^build(-|$)/.test(tag));
  const own = built.filter(({ name }) => name === project.name);
  const fallback = images.filter(({ name }) => name === project.name);
  return ([own, built, fallback].find((found) => found.length > 0) ?? []).map(({ service }) => service);
}

class Rewriter {
  constructor(private readonly subject: Subject, private readonly file: string, readonly dir: string) {}

  /** The copy lives elsewhere, so what was relative to the original must become absolute. */
  path(value: Value | undefined): Value {
    if (Array.isArray(value)) return value.map((item) => this.path(item));
    if (isRecord(value)) {
      const paths = ["path", "file", "context"].filter((key) => key in value).map((
        key,
      ) => [key, this.path(value[key])]);
      return { ...value, ...Object.fromEntries(paths) };
    }
    return typeof value === "string" && !/^[~$]/.test(value) ? resolve(this.dir, value) : value ?? null;
  }

  #source(source: string): string {
    if (!isHostPath(source)) return source;
    const { engine } = this.subject;
    if (engine.connection) throw new Failure(whyNotMounted(source, engine.name), { location: { file: this.file } });
    return String(this.path(source));
  }

  #volume(entry: Value): Value {
    if (isRecord(entry)) return entry.source ? { ...entry, source: this.#source(String(entry.source)) } : entry;
    const volume = parseVolume(String(entry));
    return formatVolume({ ...volume, source: volume.source && this.#source(volume.source) });
  }

  labelled(section: Section): Section {
    const owner = this.subject.engine.session.workspace.owner.replaceAll("$", "$$$$");
    const { labels } = section;
    const added = Array.isArray(labels)
      ? [...labels, `${OWNER_LABEL}=${owner}`]
      : { ...(isRecord(labels) && labels), [OWNER_LABEL]: owner };
    return { ...section, labels: added };
  }

  service(service: Section): Section {
    const changed = this.labelled(service);
    for (const key of ["env_file", "build"]) if (service[key]) changed[key] = this.path(service[key]);
    if (isRecord(service.extends)) changed.extends = this.path(service.extends);
    if (Array.isArray(service.volumes)) changed.volumes = service.volumes.map((entry) => this.#volume(entry));
    return changed;
  }
}

/** Reads the project's test stack, and renames all that it creates after `project`. */
export function privateStack(subject: Subject, project: string): PrivateStack {
  const file = findTestStack(subject.project);
  if (!file) {
    const location = locateSetting(subject.project, "compose");
    throw new Failure("cit.compose is set, but .daemonless/compose.yaml does not exist", { location });
  }
  const path = join(subject.project.dir, file);
  const { value } = parseYaml(readUserFile(path, file), { file, booleans: true });
  const original = isRecord(value) ? value : {};
  // A service with a profile is not started.
  const active = sections(original.services).filter(([, { profiles }]) => !profiles);
  if (active.length === 0) throw new Failure("the test stack has no services", { location: { file } });
  const underTest = subject.image ? servicesUnderTest(subject, active) : [];
  if (subject.image && underTest.length === 0) {
    const wanted = subject.reference.replace(/:[^:/]*$/, ":build");
    throw new Failure(`no service runs the image under test; give one the image ${wanted}`, { location: { file } });
  }

  const awaited = active.flatMap(([, service]) => sections(service.depends_on))
    .filter(([, { condition }]) => condition === "service_completed_successfully").map(([name]) => name);
  const rewriter = new Rewriter(subject, file, dirname(path));
  const privately = (section: Section, name: string): Section =>
    section.external ? section : { ...rewriter.labelled(section), name: `${project}_${name}` };
  const document: Section = {
    ...original,
    name: project,
    services: mapSections(Object.fromEntries(active), (service, name) => ({
      ...rewriter.service(service),
      container_name: `${project}_${name}`,
      ...(underTest.includes(name) && { image: subject.image?.id }),
    })),
    volumes: mapSections(original.volumes, privately),
    networks: mapSections(sections(original.networks).length > 0 ? original.networks : { default: {} }, privately),
  };
  for (const key of ["secrets", "configs"]) {
    if (original[key]) document[key] = mapSections(original[key], (entry) => rewriter.path(entry) as Section);
  }
  const services = active.map(([name]) => ({
    name,
    container: `${project}_${name}`,
    underTest: underTest.includes(name),
    oneShot: awaited.includes(name) && !underTest.includes(name),
  }));
  return { document, dir: rewriter.dir, services };
}
