// The rounds of a test, as plain data. `run_rounds.ts` takes them.

import { resolve } from "node:path";
import { documentedService } from "../project/project.ts";
import type { Service } from "../project/schema/compose.ts";
import { withDefaults } from "../project/variables.ts";
import { isHostPath, isWritable, type Volume } from "../project/volumes.ts";
import type { Launch, Spec, Subject } from "../runtime/spec.ts";
import { composeVolumes, lastingVolumes, withFolderVolumes } from "../runtime/volumes.ts";
import { limitFlags, type Limits } from "../tools/podman/containers.ts";

/** Without a port, only time shows that an app has come up. */
const SHELL_SETTLE_S = 2;
/** The shares of `settle` for the other lane's rounds, which so take no longer than the first one. */
const PUBLISHED_SHARE = 0.2;
const UPGRADE_SHARE = 0.6;
/** An app that came up at once need not get all of `cit.wait` to fail with its limits. */
const LEAST_WAIT_S = 20;

const SECOND_OWNER = { PUID: "1234", PGID: "5678" };
const SPARE_OWNER = { PUID: "1000", PGID: "1000" };

/** One start of an image. */
export interface RoundPlan extends Launch {
  /** The published image has a `first` round too. */
  readonly name: "first" | "restart" | "upgrade" | "second owner" | "limits";
  /** Set for the published image, which only has to come up. */
  readonly isPublished?: boolean;
  /** Set if it only has to leave its data and what it is compared by. */
  readonly isBrief?: boolean;
  /** Whether it ends with a clean stop, because its data is needed. */
  readonly stops: boolean;
}

/** Whether a round is the one that reports show, unless another fails. */
export function isMain({ name, isPublished }: RoundPlan): boolean {
  return name === "first" && !isPublished;
}

/** The spec of a round on volumes that have their seed. */
function again(spec: Spec): Spec {
  return { ...spec, seed: [], settle: spec.port || spec.udpPort ? 0 : Math.min(spec.settle, SHELL_SETTLE_S) };
}

/** On empty volumes. It gets the seed, and must stay up for `settle`. */
export function firstRound({ subject, spec }: Launch): RoundPlan {
  const stops = spec.restart || spec.upgrade || !!spec.puid;
  const volumes = stops ? lastingVolumes({ subject, spec }) : spec.volumes;
  return { name: "first", subject, spec: { ...spec, volumes }, stops };
}

/** The same container once more. */
export function restartRound(first: RoundPlan): RoundPlan {
  return { ...first, name: "restart", spec: again(first.spec) };
}

/** On the volumes of the round before, with other ids. */
export function secondOwnerRound(before: RoundPlan): RoundPlan {
  const owner = before.spec.env.PUID === SECOND_OWNER.PUID ? SPARE_OWNER : SECOND_OWNER;
  const spec = { ...again(before.spec), env: { ...before.spec.env, ...owner } };
  return { ...before, name: "second owner", spec, stops: false };
}

/** The published image on empty volumes, with the seed; and then the new one on those. */
export function upgradeRounds({ subject, spec }: Launch, old: Subject): Record<"published" | "upgrade", RoundPlan> {
  const volumes = lastingVolumes({ subject, spec }, old.image);
  const settleFor = (share: number): number => Math.max(again(spec).settle, spec.settle * share);
  // Without a volume, the seed's data goes with the published container.
  const seed = spec.compose || volumes.some(isWritable) ? [] : spec.seed;
  const before = { ...spec, volumes, checks: [], settle: settleFor(PUBLISHED_SHARE) };
  const after = { ...again(spec), volumes, seed, settle: settleFor(UPGRADE_SHARE) };
  return {
    published: { name: "first", subject: old, spec: before, isPublished: true, isBrief: true, stops: true },
    upgrade: { name: "upgrade", subject, spec: after, stops: true },
  };
}

/** What a service forbids or changes; undefined if that is nothing. A value that needs a variable is left out. */
export function limitsOf({ user, read_only, cap_add, cap_drop, tmpfs }: Service): Limits | undefined {
  const known = (texts: readonly string[] = []): string[] =>
    texts.map(withDefaults).filter((text) => !text.includes("$"));
  const limits = { user: known([user ?? ""])[0], read_only, cap_drop: known(cap_drop), tmpfs: known(tmpfs) };
  return limitFlags(limits).length > 0 ? { ...limits, cap_add: known(cap_add) } : undefined;
}

/** A service's volumes as new, named ones. Users give a folder of their host to the user that they name. */
function volumesLike({ volumes = [], user }: Service, { subject, spec }: Launch): Volume[] {
  const isOfHost = (folder: string): boolean =>
    volumes.some(({ source = "", target }) => isHostPath(source) && resolve(target) === folder);
  return withFolderVolumes(spec.volumes, composeVolumes(subject)).map((volume) =>
    user && isOfHost(volume.target) && !spec.volumes.some(({ target }) => target === volume.target)
      ? { ...volume, options: "U" }
      : volume
  );
}

/**
 * On empty volumes, as the compose service from which the README is generated; undefined if that forbids nothing.
 * `upMs` is what the app took to come up without those limits.
 */
export function limitsRound({ subject, spec }: Launch, upMs: number): RoundPlan | undefined {
  const service = spec.compose ? undefined : documentedService(subject.project);
  const limits = service && limitsOf(service);
  if (!limits) return undefined;
  const wait = Math.min(spec.wait, Math.max(LEAST_WAIT_S, Math.ceil(3 * upMs / 1000)));
  const volumes = volumesLike(service, { subject, spec });
  const limited = { ...again(spec), ready: undefined, checks: [], limits, wait, volumes };
  return { name: "limits", subject, spec: limited, stops: false };
}
