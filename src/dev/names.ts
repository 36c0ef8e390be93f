// What `dbuild run` creates is found again by its name.

import { createHash } from "node:crypto";
import type { Subject } from "../runtime/spec.ts";

const KEY_LENGTH = 8;

function keyOf(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, KEY_LENGTH);
}

/** The start of the names of a project's volumes, or of those of one variant. */
export function volumePrefix({ project: { dir }, variant }: Pick<Subject, "project" | "variant">): string {
  return `dbuild-run-${keyOf(dir)}-${variant ? `${keyOf(variant.tag)}-` : ""}`;
}

/** The name of the volume that lasts at a path. */
export function volumeName(subject: Subject, path: string): string {
  return `${volumePrefix(subject)}${keyOf(path)}${path.replace(/[^\w.]+/g, "-")}`;
}

/** What a container's name has after its run's own, which tells the volumes that it uses. */
export function containerKind(subject: Pick<Subject, "project" | "variant">, role: "app" | "command"): string {
  return `${volumePrefix(subject).replace("dbuild-", "")}${role}`;
}

/** Whether a container has one of these volumes mounted. */
export function usesVolume(container: string, volume: string): boolean {
  const [keys] = new RegExp(`-run(-[0-9a-f]{${KEY_LENGTH}}){2}-`).exec(volume) ?? [];
  return keys !== undefined && container.includes(keys);
}
