import { allFinished } from "../core/concurrency.ts";
import { asFailure, reasonOf } from "../core/errors.ts";
import type { RegistryTarget } from "../inventory/targets.ts";
import type { Vulnerability } from "../inventory/vulnerabilities.ts";
import type { BuildRecord } from "../plan/build_record.ts";
import type { PlannedTarget } from "../plan/plan.ts";
import type { Containerfile } from "../project/containerfile.ts";
import type { PublishedImage } from "../registry/snapshot.ts";
import type { Hold } from "../release/history/withdrawals.ts";
import type { WebSources } from "./web_sources.ts";

/** Why a published image needs work, or why that cannot be told. */
export interface Reason {
  readonly kind:
    | "unpublished"
    | "incomplete"
    | "source"
    | "base"
    | "packages"
    | "upstream"
    | "age"
    | "fetched"
    | "held"
    | "stack";
  readonly message: string;
  /** For `packages`: the ids of the advisories that the newer version fixes. */
  readonly fixes?: readonly string[];
  /** For `upstream`: the newer version. */
  readonly version?: string;
  /** For `base`: the parent that has moved. */
  readonly parent?: string;
  /** For `base`: set if a rollback has withdrawn the parent that the image was built on. */
  readonly isRollback?: true;
  /** For `base` and `stack`: set if it holds only once this run has made a new image of a parent. */
  readonly isExpected?: boolean;
  /** Set if it can be fixed from what the registry holds, without a build. */
  readonly repairable?: true;
  /** Set for something unwatched that a person must put right. */
  readonly needsAttention?: true;
  /** The tag that such a repair moves in the project's own registry. */
  readonly tag?: string;
}

/** Whether a target's published image is what a rebuild would give, and its release is complete. */
export interface Assessment extends PlannedTarget {
  readonly status: "current" | "outdated" | "unknown" | "held";
  /** Why it is outdated or held; or, if that is unknown, the same as `unchecked`. */
  readonly reasons: readonly Reason[];
  /** The checks that apply and could not be made. */
  readonly unchecked: readonly Reason[];
  /** What can change the image, and is not checked by design. */
  readonly unwatched: readonly Reason[];
  readonly published?: PublishedImage;
  /** Set if the checkout has the source of a withdrawn image. The checks then ask what has changed since that one. */
  readonly hold?: Hold;
  /** Whether a build is known to give the withdrawn version too. */
  readonly wouldBeWithdrawn?: boolean;
  readonly version?: string;
  readonly created?: string;
  /** Set where they were asked for and could be found. */
  readonly vulnerabilities?: readonly Vulnerability[];
}

/** What the checks of one target work with. */
export interface CheckInput extends RegistryTarget {
  readonly published: PublishedImage;
  readonly record?: BuildRecord;
  readonly web: WebSources;
  /** The Containerfile, as the host that built the published image would read it. */
  parsed(): Containerfile;
}

/** What a check has seen. It is a reason of the check's own kind, unless it says otherwise. */
export interface Observation extends Partial<Reason> {
  readonly message: string;
  readonly is?: "unchecked" | "unwatched";
}

/** Joins the parts of a check. One that fails is unchecked, and hides nothing that the others have found. */
export async function allParts(parts: readonly Promise<Observation[]>[]): Promise<Observation[]> {
  const unchecked = (error: unknown): Observation[] => [{ message: reasonOf(asFailure(error)), is: "unchecked" }];
  const all = (await allFinished(parts.map((part) => part.catch(unchecked)))).flat();
  return [...new Map(all.map((observation) => [observation.message, observation])).values()];
}
