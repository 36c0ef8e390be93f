// The rounds of a test, as plain data. `run_rounds.ts` takes them.

import { isWritable } from "../project/volumes.ts";
import type { Launch, Spec, Subject } from "../runtime/spec.ts";
import { lastingVolumes } from "../runtime/volumes.ts";
import { documentedLaunch } from "./compose_limits.ts";

/** Without a port, only time shows that an app has come up. */
const SHELL_SETTLE_S = 2;
/** The shares of `settle` for the other lane's rounds, which so take no longer than the first one. */
const PUBLISHED_SHARE = 0.2;
const UPGRADE_SHARE = 0.6;

const SECOND_OWNER = { PUID: "1234", PGID: "5678" };
const SPARE_OWNER = { PUID: "1000", PGID: "1000" };

/** The kinds of round. The published image has a `first` round too. */
export type RoundName = "first" | "restart" | "upgrade" | "second owner" | "limits";

/** One start of an image. */
export interface RoundPlan extends Launch {
  readonly name: RoundName;
  /** Set for the published image, which only has to come up. */
  readonly isPublished?: boolean;
  /** Set if it only has to leave its data and what it is compared by. */
  readonly isBrief?: boolean;
  /** Whether it ends with a clean stop, because its data is needed. */
  readonly stops: boolean;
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
export function upgradeRounds(
  { subject, spec }: Launch,
  published: Subject,
): { published: RoundPlan; upgrade: RoundPlan } {
  const volumes = lastingVolumes({ subject, spec }, published.image);
  const settleFor = (share: number): number => Math.max(again(spec).settle, spec.settle * share);
  // Without a volume, the seed's data goes with the published container.
  const seed = spec.compose || volumes.some(isWritable) ? [] : spec.seed;
  return {
    published: {
      ...publishedRound({ subject: published, spec }),
      spec: { ...spec, volumes, settle: settleFor(PUBLISHED_SHARE), checks: [] },
      isBrief: true,
    },
    upgrade: {
      name: "upgrade",
      subject,
      spec: { ...again(spec), volumes, seed, settle: settleFor(UPGRADE_SHARE) },
      stops: true,
    },
  };
}

/** The first round of the published image, with the settings of the new one. */
export function publishedRound(launch: Launch): RoundPlan {
  return { ...firstRound(launch), isPublished: true };
}

/** On empty volumes, with what the compose file forbids; undefined if that is nothing. */
export function limitsRound({ subject, spec }: Launch, upMs: number): RoundPlan | undefined {
  const launch = documentedLaunch({ subject, spec: { ...again(spec), ready: undefined, checks: [] } }, upMs);
  return launch && { ...launch, name: "limits", stops: false };
}
