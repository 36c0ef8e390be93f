import type { Problem } from "../../core/errors.ts";
import type { Project } from "../../project/project.ts";
import type { Place } from "../../project/registry.ts";

/** A finding of `lint`. An error will fail later or publish the wrong thing; a warning may be intended. */
export interface Remark extends Problem {
  readonly level: "error" | "warning";
}

/** Looks for one kind of mistake. */
export type Rule = (project: Project, place: Place) => Remark[] | Promise<Remark[]>;

/** Makes an error. */
export function error(message: string, location?: Problem["location"]): Remark {
  return { level: "error", message, location };
}

/** Makes a warning. */
export function warning(message: string, location?: Problem["location"]): Remark {
  return { level: "warning", message, location };
}
