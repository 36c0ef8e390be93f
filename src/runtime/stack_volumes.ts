// The volumes of a stack's services: which are the user's, and which must outlast a container.

import { resolve } from "node:path";
import { isWithin } from "../core/files.ts";
import { interpolate, type Scope } from "../project/variables.ts";
import { isHostPath, isWritable, parseVolume, type Volume } from "../project/volumes.ts";
import { isRecord, type Value } from "../project/yaml.ts";
import type { TestVolume } from "./backend.ts";
import { type Section, sections } from "./compose_model.ts";

/** What a service mounts. The user's data is a host path, or a volume that the stack does not create empty. */
export interface Mount extends Volume {
  readonly kind: "user" | "named" | "anonymous" | "tmpfs";
}

/** What the mounts of a stack's services refer to. */
export interface MountScope {
  readonly volumes?: Value;
  readonly scope: Scope;
}

function mountOf(entry: Value, { volumes, scope }: MountScope): Mount {
  const written: Volume = isRecord(entry)
    ? { source: String(entry.source ?? ""), target: String(entry.target), options: entry.read_only ? "ro" : "" }
    : parseVolume(String(entry));
  const source = interpolate(written.source ?? "", scope);
  const volume = { ...written, source, target: resolve("/", interpolate(written.target, scope)) };
  if (!source) return { ...volume, kind: isRecord(entry) && entry.type === "tmpfs" ? "tmpfs" : "anonymous" };
  const { external, driver_opts } = new Map(sections(volumes)).get(source) ?? {};
  if (isRecord(driver_opts) && driver_opts.type === "tmpfs") return { ...volume, kind: "tmpfs" };
  return { ...volume, kind: isHostPath(source) || external || driver_opts ? "user" : "named" };
}

/** All that a service mounts. */
export function mountsOf({ volumes, tmpfs }: Section, scope: MountScope): Mount[] {
  const inMemory = [tmpfs ?? []].flat().map((entry) => ({ type: "tmpfs", target: String(entry).split(":")[0]! }));
  return [...[volumes ?? []].flat(), ...inMemory].map((entry) => mountOf(entry, scope));
}

/**
 * Gives a name to each volume of a service that has none, so that the next container gets it too. Those are its
 * anonymous ones, those that its image has `declared`, and the `wanted` folders that no mount holds yet.
 */
export function withNamedVolumes(
  service: Section,
  { name, declared, wanted, ...scope }: MountScope & { name: string; declared: string[]; wanted: string[] },
): { service: Section; added: string[] } {
  const mounts = mountsOf(service, scope);
  const targets = new Set([
    ...mounts.filter(({ kind }) => kind === "anonymous").map(({ target }) => target),
    ...declared.filter((folder) => !mounts.some(({ target }) => target === folder)),
    ...wanted.filter((folder) => !isWithin(folder, mounts.map(({ target }) => target))),
  ]);
  const added = [...targets].map((target) => ({
    type: "volume",
    source: `${name}.${Buffer.from(target).toString("hex")}`,
    target: target.replaceAll("$", "$$$$"),
  }));
  const others = [service.volumes ?? []].flat().filter((entry) => mountOf(entry, scope).kind !== "anonymous");
  return { service: { ...service, volumes: [...others, ...added] }, added: added.map(({ source }) => source) };
}

/** The stack's own volumes that some services write to, each once. A taken folder moves under /services/NAME. */
export function writtenVolumes(services: readonly { name: string; mounts: readonly Mount[] }[]): TestVolume[] {
  const found: TestVolume[] = [];
  for (const { name, mounts } of services) {
    for (const { source = "", target } of mounts.filter((mount) => mount.kind === "named" && isWritable(mount))) {
      if (found.some((volume) => volume.name === source)) continue;
      const isTaken = found.some((volume) => volume.target === target);
      found.push({ name: source, target: isTaken ? `/services/${name}${target}` : target });
    }
  }
  return found;
}
