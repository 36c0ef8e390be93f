import { Memo } from "../core/cache.ts";
import type { Outlook } from "../inventory/targets.ts";
import type { Plan } from "../plan/plan.ts";
import type { RegistryReach } from "../registry/client.ts";
import { hostOf } from "../registry/credentials.ts";
import { Registries } from "../registry/registries.ts";
import type { Run, Site } from "./run.ts";

/** The ways to the registries of several projects. Those with the same registry share their logins and what they read. */
export class Views {
  readonly #byHost = new Memo<Registries>();

  constructor(private readonly reach: Omit<RegistryReach, "own">) {}

  of(plan: Plan): Outlook {
    const own = plan.registry;
    return { plan, registries: this.#byHost.get(hostOf(own.prefix), () => new Registries({ ...this.reach, own })) };
  }
}

/** What gives dbuild the same logins as the podman of a run. */
export function reachOf({ session, builders }: Site): Omit<RegistryReach, "own"> {
  return { session, privilege: builders.engines.find(({ connection }) => !connection)?.privilege };
}

/** A run's plan, and the way to its registry. */
export function outlookOf(run: Run): Outlook {
  return new Views(reachOf(run)).of(run.plan);
}
