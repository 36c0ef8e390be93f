import { firstFile } from "../core/files.ts";
import { COMPOSE_FILES } from "./locate.ts";
import type { Project } from "./project.ts";

/** Where `dbuild baseline` writes: the first place that `findBaseline` looks in. A stack has no tag. */
export function baselineFile(tag?: string): string {
  return tag ? `.daemonless/baseline-${tag}.png` : ".daemonless/baseline.png";
}

/** Where a variant's baseline may be, in the order of the search. */
export function baselinePlaces(tag?: string): string[] {
  return [baselineFile(tag), baselineFile()].flatMap((file) => [file, file.replace("/", "/baselines/")]);
}

/** The baseline that applies to a variant, relative to the project. */
export function findBaseline({ dir }: Project, tag?: string): string | undefined {
  return firstFile(dir, baselinePlaces(tag));
}

/** The compose file of the test stack, relative to the project. */
export function findTestStack({ dir }: Project): string | undefined {
  return firstFile(dir, COMPOSE_FILES.map((name) => `.daemonless/${name}`));
}
