// Which image each architecture goes back to. Nothing here reads or writes.

import type { Arch } from "../../core/arch.ts";
import { isSameSource, type Origin } from "../../plan/origin.ts";
import { isSameVersion } from "../../plan/tags.ts";

/** The jobs of one release end within this time, and the next daily run comes later. */
const ONE_RUN_MS = 12 * 3_600_000;

/** A published image of one architecture. */
export interface Candidate extends Origin {
  readonly arch: Arch;
  readonly digest: string;
  readonly builtAt: number;
}

/** The images of one architecture: the current one, and then the earlier ones that are not withdrawn. */
export type Timeline = readonly [Candidate, ...Candidate[]];

function isAlike(a: Candidate, b: Candidate): boolean {
  return isSameVersion(a, b) && (a.revision === b.revision || isSameSource(a, b, { withoutArguments: true }));
}

/** Sorts images into the releases that brought them, and numbers those from the oldest on. */
function numberReleases(images: readonly Candidate[]): (image: Candidate) => number {
  const releases: Candidate[][] = [];
  const oldestFirst = images.toSorted((a, b) => a.builtAt - b.builtAt);
  for (const image of new Map(oldestFirst.map((own) => [own.digest, own])).values()) {
    const hasOwn = (release: readonly Candidate[]): boolean => release.some(({ arch }) => arch === image.arch);
    const alike = releases.filter(([first]) => isAlike(first!, image));
    const last = alike.at(-1);
    // Rebuilds share a version and a commit, so only their times tell which of them an architecture has missed.
    const joins = last && !hasOwn(last) && (!alike.some(hasOwn) || image.builtAt - last[0]!.builtAt < ONE_RUN_MS);
    if (joins) last.push(image);
    else releases.push([image]);
  }
  return ({ digest }) => releases.findIndex((release) => release.some((image) => image.digest === digest));
}

/** The image of each timeline after the latest release is taken back; undefined where there is none. */
export function beforeLatest(timelines: readonly Timeline[]): (Candidate | undefined)[] {
  const numberOf = numberReleases(timelines.flat());
  const [newest] = timelines.map(([current]) => current).sort((a, b) => b.builtAt - a.builtAt);
  return timelines.map(([current, previous]) => numberOf(current) === numberOf(newest!) ? previous : current);
}

/** The image of each timeline that goes with another architecture's. One that has never had that release stays. */
export function alongside(wanted: Candidate, timelines: readonly Timeline[]): (Candidate | undefined)[] {
  const numberOf = numberReleases([wanted, ...timelines.flat()]);
  return timelines.map((timeline) => {
    const [current] = timeline;
    if (current.arch === wanted.arch) return wanted;
    const notLater = timeline.filter((image) => numberOf(image) <= numberOf(wanted));
    if (notLater.includes(current)) return current;
    return [...notLater, ...timeline].find((image) => isSameVersion(image, wanted));
  });
}

/** The images that a move to `restored` passes over. */
export function passedOver([current, ...earlier]: Timeline, restored: Candidate | undefined): Candidate[] {
  if (restored?.digest === current.digest) return [];
  const position = earlier.findIndex(({ digest }) => digest === restored?.digest);
  const isLater = ({ builtAt }: Candidate, index: number): boolean =>
    position < 0 ? builtAt > (restored?.builtAt ?? -Infinity) : index < position;
  return [current, ...earlier.filter(isLater)];
}
