// Rewrites a test stack so that it shares no name with any other.

import { dirname, join, resolve } from "node:path";
import { Failure } from "../core/errors.ts";
import { whyNotMounted } from "../project/volumes.ts";
import { isRecord } from "../project/yaml.ts";
import { OWNER_LABEL } from "../tools/podman/engine.ts";
import type { Image } from "../tools/podman/images.ts";
import type { TestVolume } from "./backend.ts";
import type { Launch } from "./spec.ts";
import { mapSections, type Section, sections } from "./compose_model.ts";
import { environmentOf, readStack, type Service } from "./stack_file.ts";
import { mountsOf, withNamedVolumes, writtenVolumes } from "./stack_volumes.ts";
import { declaredVolumes } from "./volumes.ts";

/** A rewritten stack. */
export interface PrivateStack {
  readonly document: Section;
  /** The folder of the user's file. */
  readonly dir: string;
  readonly services: readonly StackService[];
  /** The volumes that the image under test writes to. */
  readonly volumes: readonly TestVolume[];
}

/** A service, with the name of its container. */
export interface StackService extends Service {
  readonly container: string;
}

function labelled(section: Section, owner: string): Section {
  const { labels } = section;
  const value = owner.replaceAll("$", "$$$$");
  const added = Array.isArray(labels)
    ? [...labels, `${OWNER_LABEL}=${value}`]
    : { ...(isRecord(labels) && labels), [OWNER_LABEL]: value };
  return { ...section, labels: added };
}

/** The services whose namespaces or volumes a service joins, which must be created before it. */
function joinedBy({ network_mode, pid, ipc, volumes_from }: Section): string[] {
  const joined = [network_mode, pid, ipc, volumes_from].flat();
  return joined.flatMap((entry) => entry ? String(entry).replace(/^service:/, "").split(":", 1) : []);
}

/** Reads the project's test stack, and renames all that it creates after `project`. `images` are the rebuilt ones. */
export function privateStack(
  { subject, spec }: Launch,
  { project, images }: { project: string; images: readonly (Image | undefined)[] },
): PrivateStack {
  const { engine, stackImages: rebuilt } = subject;
  const { file, original, scope, hostPaths: [hostPath], ...stack } = readStack(subject.project, !!subject.image);
  if (hostPath && engine.connection) throw new Failure(whyNotMounted(hostPath, engine.name), { location: { file } });
  if (subject.image && !stack.services.some(({ underTest }) => underTest)) {
    const wanted = subject.reference.replace(/:[^:/]*$/, ":build");
    throw new Failure(`no service runs the image under test; give one the image ${wanted}`, { location: { file } });
  }

  const mountScope = { volumes: original.volumes, scope };
  const services = stack.services.map((service) => ({
    ...service,
    container: `${project}_${service.name}`,
    image: rebuilt?.get(service.image ?? "") ?? service.image,
  }));
  const { owner } = engine.session.workspace;
  const { PUID = "", PGID = "" } = spec.env;
  const rewritten = services.map(({ name, written, container, waitsFor, image, ...role }) => {
    const { underTest, getsOwner, isAwaitedJob } = role;
    const service: Section = {
      ...labelled(written, owner),
      container_name: container,
      // podman would run a job that is named here again, and would not let one container be replaced by itself.
      depends_on: waitsFor.map(({ service }) => service).filter((other) => joinedBy(written).includes(other)),
      ...(image && { image: image.replaceAll("$", "$$$$") }),
      ...(underTest && { image: subject.image?.id }),
      ...(getsOwner && spec.puid && { environment: { ...environmentOf(written), PUID, PGID } }),
    };
    const own = underTest ? subject.image : images.find((each) => each?.id === image);
    const wanted = underTest && !isAwaitedJob ? spec.volumes.map(({ target }) => resolve(target)) : [];
    const named = own && withNamedVolumes(service, { name, declared: declaredVolumes([own]), wanted, ...mountScope });
    return { name, underTest, isAwaitedJob, ...named ?? { service, added: [] } };
  });
  const privately = (section: Section, name: string): Section =>
    section.external ? section : { ...labelled(section, owner), name: `${project}_${name}` };
  const added = Object.fromEntries(rewritten.flatMap(({ added }) => added).map((name) => [name, {}]));
  const document: Section = {
    ...original,
    services: Object.fromEntries(rewritten.map(({ name, service }) => [name, service])),
    volumes: { ...mapSections(original.volumes, privately), ...mapSections(added, privately) },
    networks: mapSections(sections(original.networks).length > 0 ? original.networks : { default: {} }, privately),
  };
  const ours = rewritten.filter(({ underTest }) => underTest)
    .toSorted((a, b) => Number(a.isAwaitedJob) - Number(b.isAwaitedJob))
    .map(({ name, service }) => ({ name, mounts: mountsOf(service, mountScope) }));
  const volumes = writtenVolumes(ours).map(({ name, target }) => ({ name: `${project}_${name}`, target }));
  return { document, dir: dirname(join(subject.project.dir, file)), services, volumes };
}
