import { allFinished } from "../core/concurrency.ts";
import { ignoreFailure } from "../core/errors.ts";
import type { RegistryTarget } from "../inventory/targets.ts";
import type { Vulnerability } from "../inventory/vulnerabilities.ts";
import type { BuildRecord } from "../plan/build_record.ts";
import type { Plan, Target } from "../plan/plan.ts";
import type { Recipe } from "../project/containerfile.ts";
import type { PublishedImage } from "../registry/client.ts";
import type { WebSources } from "./web_sources.ts";

/** Why a rebuild would change a published image, or why that cannot be told. */
export interface Reason {
  readonly kind: "unpublished" | "source" | "base" | "packages" | "upstream";
  readonly message: string;
  /** For `packages`: the ids of the advisories that the newer version mends. */
  readonly fixes?: readonly string[];
}

/** Whether a target's published image is what a rebuild would give. */
export interface Assessment {
  readonly plan: Plan;
  readonly target: Target;
  readonly status: "current" | "outdated" | "unknown";
  /** Why it is outdated; or, if that is unknown, the same as `unchecked`. */
  readonly reasons: readonly Reason[];
  /** The checks that apply and could not be made. */
  readonly unchecked: readonly Reason[];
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
  recipe(): Recipe;
}

/** Gives the reasons of one kind. It gives none if it does not apply, and throws if it cannot be made. */
export type FreshnessCheck = (input: CheckInput) => Promise<Omit<Reason, "kind">[]>;

/** Joins the parts of a check. One that has failed does not matter if another has found a reason. */
export async function anyOrAll<T>(parts: readonly Promise<T[]>[]): Promise<T[]> {
  const found = (await allFinished(parts.map((part) => part.catch(ignoreFailure)))).flatMap((part) => part ?? []);
  return found.length > 0 ? found : (await Promise.all(parts)).flat();
}
