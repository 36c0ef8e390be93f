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

/** That start for the variant to which a volume belongs. */
export function prefixOfVolume(name: string): string {
  return `${name.split("-", 4).join("-")}-`;
}

/** The name of the volume that lasts at a path. */
export function volumeName(subject: Subject, path: string): string {
  return `${volumePrefix(subject)}${keyOf(path)}${path.replace(/[^\w.]+/g, "-")}`;
}

/** What a container's name has after its run's own, which tells the volumes that it uses. */
export function containerKind(prefix: string, role?: "app" | "command"): string {
  return prefix.replace("dbuild-", "") + (role ?? "");
}
