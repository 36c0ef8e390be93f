import { ociArch, parseArch } from "../core/arch.ts";
import { Failure } from "../core/errors.ts";
import type { Engine } from "../tools/podman/engine.ts";
import type { Image } from "../tools/podman/images.ts";
import type { Target } from "./plan.ts";

/** A target's image, and the engine that holds it. Later stages use the ID, which no other run can move. */
export interface BuiltImage {
  readonly target: Target;
  readonly engine: Engine;
  readonly image: Image;
  /** The name under which it was built or found. */
  readonly reference: string;
  /** How long its build took, if this run built it. */
  readonly ms?: number;
  /** The faults of its checkout, if this run built it. In Docker's format, it has no record of them. */
  readonly faults?: readonly string[];
}

/** Throws unless the image really is of its target's architecture. */
export function checkArchitecture({ target, image }: Pick<BuiltImage, "target" | "image">): void {
  if (parseArch(image.architecture) === target.arch) return;
  throw new Failure(
    `${target.label} should be ${ociArch(target.arch)}, but the image is ${image.architecture}; ` +
      `build it with --arch ${target.arch}, from a parent of that architecture`,
  );
}
