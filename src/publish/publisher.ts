import { allFinished, inBackground } from "../core/concurrency.ts";
import { Failure, Failures, messageOf, problemsOf } from "../core/errors.ts";
import { Unreachable } from "../core/http.ts";
import { log } from "../core/log.ts";
import type { Session } from "../core/session.ts";
import { which } from "../core/system.ts";
import type { Plan } from "../plan/plan.ts";
import { Refused } from "../registry/access.ts";
import { RegistryClient } from "../registry/client.ts";
import { hostOf } from "../registry/credentials.ts";
import type { Engine } from "../tools/podman/engine.ts";
import { hasLogin } from "../tools/podman/hosts.ts";
import type { Signing } from "../tools/skopeo.ts";
import { mirrorName, primaryName } from "./destinations.ts";
import { Ledger } from "./ledger.ts";
import type { Publication } from "./publication.ts";
import { MIRROR_STEPS, PODMAN_ONLY_STEPS, PRIMARY_STEPS } from "./steps.ts";

/** How to publish. */
export interface PublishOptions {
  readonly session: Session;
  /** This machine's podman, if the run uses it. */
  readonly local?: Engine;
  readonly signing?: Signing;
  readonly failOnWarning?: boolean;
  /** The reason to leave the mirror out. */
  readonly skipMirror?: string;
  /** What else the run will do that podman cannot do alone. */
  readonly needsAccess?: string;
}

/** Takes publications through their steps, on the project's registry and then on its mirror. */
export class Publisher {
  readonly ledger: Ledger = new Ledger();
  readonly primary: RegistryClient;
  readonly mirror?: RegistryClient;
  #steps = PRIMARY_STEPS;

  private constructor(plan: Plan, private readonly options: PublishOptions) {
    const reach = { session: options.session, own: plan.registry, privilege: options.local?.privilege };
    this.primary = new RegistryClient(primaryName(plan), reach);
    const mirror = mirrorName(plan, options.skipMirror);
    this.mirror = mirror ? new RegistryClient(mirror, reach) : undefined;
  }

  /** Makes a publisher, and checks its tools and its key. */
  static async open(plan: Plan, options: PublishOptions): Promise<Publisher> {
    const publisher = new Publisher(plan, options);
    const { signing } = options;
    // Connecting takes a few round trips, for which the mirror need not wait until its turn.
    if (publisher.mirror) inBackground(publisher.mirror.use(() => Promise.resolve()));
    if (!which("skopeo")) {
      await publisher.#doWithoutSkopeo(signing ? "signing" : publisher.mirror && "the Docker Hub mirror");
    }
    if (signing) await publisher.primary.skopeo.trySigning(signing);
    return publisher;
  }

  async #doWithoutSkopeo(need: string | undefined): Promise<void> {
    const { primary, options: { local, needsAccess } } = this;
    if (need) throw new Failure(`skopeo is not installed, and ${need} needs it`);
    try {
      await primary.checkPush();
    } catch (error) {
      const podmanMayLogIn = error instanceof Refused && !primary.repository.basicAuth && local &&
        await hasLogin(local, hostOf(primary.name));
      if (!podmanMayLogIn && !(error instanceof Unreachable)) throw error;
      if (needsAccess) {
        throw new Failure(`skopeo is not installed, and ${needsAccess} needs it for this registry`, {
          details: [messageOf(error)],
        });
      }
      this.#steps = PODMAN_ONLY_STEPS;
    }
  }

  /** Throws unless the login may push. The mirror's only warns, since the primary is published without it. */
  async checkLogins(): Promise<void> {
    await allFinished([
      this.#steps === PRIMARY_STEPS ? this.primary.checkPush() : Promise.resolve(),
      this.mirror?.checkPush().catch((error: unknown) =>
        error instanceof Failure ? log.warn(error) : Promise.reject(error)
      ) ?? Promise.resolve(),
    ]);
  }

  /** Publishes. After a failure or an interrupt, the ledger holds what the registries really do. */
  async publish(publication: Publication): Promise<void> {
    const { primary, mirror, ledger, options: { signing, failOnWarning } } = this;
    const turn = { primary, publication, ledger, signing, failOnWarning };
    try {
      for (const step of this.#steps) await step({ ...turn, client: primary });
      if (mirror) { for (const step of MIRROR_STEPS) await step({ ...turn, client: mirror }); }
    } catch (error) {
      await ledger.reconcile();
      if (error instanceof Failure) throw new Failures([...problemsOf(error), ledger.account]);
      log.warn(ledger.account);
      throw error;
    } finally {
      ledger.expect(
        publication.parcels.flatMap(({ tags, release, variant = release!.target.variant }) =>
          tags.map((tag) => ({
            reference: `${primary.name}:${tag}`,
            tag,
            variant: variant.tag,
            arch: release?.target.arch,
          }))
        ),
      );
    }
  }
}
