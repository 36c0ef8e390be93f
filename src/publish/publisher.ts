import type { Privilege } from "../core/child.ts";
import { allFinished, Slots } from "../core/concurrency.ts";
import { Failure, Failures, type Finding } from "../core/errors.ts";
import { log } from "../core/log.ts";
import type { Session } from "../core/session.ts";
import { which } from "../core/system.ts";
import type { Plan } from "../plan/plan.ts";
import { withCredentials } from "../registry/credentials.ts";
import { RegistryApi, type TypedManifest } from "../tools/registry_api.ts";
import { referenceTo, type Repository, type Signing, Skopeo } from "../tools/skopeo.ts";
import { mirrorName, primaryName } from "./destinations.ts";

const WRITES_AT_ONCE = 6;

/** A tag that has moved. */
export interface Published {
  readonly reference: string;
  readonly digest: string;
}

/** How to publish. */
export interface PublishOptions {
  readonly session: Session;
  readonly privilege: Privilege;
  readonly signing?: Signing;
  /** The reason to leave the mirror out. */
  readonly skipMirror?: string;
}

/** Writes tags to the registry and its mirror, and keeps account of what moved and what failed. */
export class Publisher {
  readonly published: Published[] = [];
  readonly skopeo: Skopeo;
  readonly primary: Repository;
  readonly mirror?: Repository;
  readonly #failures: { finding: Finding; repository: Repository }[] = [];
  readonly #lanes = new Map<Repository, { slots: Slots; api: RegistryApi }>();
  readonly #manifests = new Map<string, Promise<TypedManifest | undefined>>();

  constructor(plan: Plan, private readonly options: PublishOptions) {
    const { session, privilege, skipMirror, signing } = options;
    this.skopeo = new Skopeo(session, privilege);
    const access = { own: plan.registry, workspace: session.workspace };
    this.primary = withCredentials(primaryName(plan), access);
    const mirror = mirrorName(plan, skipMirror);
    this.mirror = mirror ? withCredentials(mirror, access) : undefined;
    // Signing rewrites an image's list of signatures, which by default all registries share. Two at once would lose one.
    const inTurn = signing && new Slots(1);
    for (const repository of [this.primary, this.mirror]) {
      if (!repository) continue;
      const api = new RegistryApi(repository, session.signal);
      this.#lanes.set(repository, { slots: inTurn ?? new Slots(WRITES_AT_ONCE), api });
    }
  }

  get isSigning(): boolean {
    return this.options.signing !== undefined;
  }

  /** Whether every write to the primary registry has worked so far. */
  get primaryIsSound(): boolean {
    return this.#failures.every(({ repository }) => repository !== this.primary);
  }

  /** Checks the tools and the key. `needsSkopeo` names what the caller will need skopeo for, if anything. */
  async check(needsSkopeo?: string): Promise<void> {
    const { signing } = this.options;
    const need = needsSkopeo ?? (signing ? "signing" : this.mirror && "the Docker Hub mirror");
    if (need && !which("skopeo")) throw new Failure(`skopeo is not installed, and ${need} needs it`);
    if (signing) await this.skopeo.trySigning(signing);
  }

  /** Starts to log in, so that the extra tags need not wait for it. Signed ones go through skopeo. */
  connect(): void {
    if (this.isSigning) return;
    for (const { api } of this.#lanes.values()) api.connect();
  }

  /** Notes that a tag now stands for a digest. */
  record(repository: Repository, { tag, digest }: { tag: string; digest: string }): void {
    const reference = referenceTo(repository, tag);
    if (this.published.some((moved) => moved.reference === reference && moved.digest === digest)) return;
    this.published.push({ reference, digest });
    log.ok(`pushed ${reference} (${digest.slice(0, 19)})`);
  }

  /** Does one write in its turn. A failure is noted, and the result is then undefined. */
  async attempt<T>(repository: Repository, write: () => Promise<T>): Promise<T | undefined> {
    try {
      return await this.#lanes.get(repository)!.slots.run(write);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.#failures.push({ finding: error, repository });
      return undefined;
    }
  }

  #manifestOf(digest: string): Promise<TypedManifest | undefined> {
    const manifest = this.#manifests.get(digest) ?? this.#lanes.get(this.primary)!.api.get(digest);
    this.#manifests.set(digest, manifest);
    return manifest;
  }

  /** Points one more tag at a digest that the repository holds. */
  async #retag(to: Repository, { digest, tag }: { digest: string; tag: string }): Promise<void> {
    const { signing } = this.options;
    const manifest = signing ? undefined : await this.#manifestOf(digest);
    if (!manifest || !await this.#lanes.get(to)!.api.put(tag, manifest)) {
      // Docker Hub counts reads against a quota, so it is the source only when its own signatures must be kept.
      await this.skopeo.copy({ from: signing ? to : this.primary, to, digest, tag, signing });
    }
    this.record(to, { digest, tag });
  }

  /** Points tags at a digest that the repository holds, and signs each. */
  async tag(digest: string, { tags, at = this.primary }: { tags: readonly string[]; at?: Repository }): Promise<void> {
    await allFinished(tags.map((tag) => this.attempt(at, () => this.#retag(at, { digest, tag }))));
  }

  /** Gives the mirror the same digest under the same tags. The first copy moves the layers, the others none. */
  async tagMirror(digest: string, tags: readonly string[]): Promise<void> {
    const { mirror, primary } = this;
    const [tag, ...rest] = tags;
    if (!mirror || !tag) return;
    // Not signed yet: a copy between registries would start a new list of signatures, in place of the primary's.
    const copy = (): Promise<true> => this.skopeo.copy({ from: primary, to: mirror, digest, tag }).then(() => true);
    if (!await this.attempt(mirror, copy)) return;
    this.record(mirror, { digest, tag });
    await this.tag(digest, { tags: this.isSigning ? tags : rest, at: mirror });
  }

  /** Says which tags have moved, for a run that did not finish. */
  get account(): Finding {
    if (this.published.length === 0) return { message: "no tag has moved" };
    return {
      message: "publishing is incomplete; run it again to finish. These tags have moved:",
      details: this.published.map(({ reference }) => reference).sort(),
    };
  }

  /** Throws if any write has failed. */
  finish(): void {
    if (this.#failures.length > 0) throw new Failures([...this.#failures.map(({ finding }) => finding), this.account]);
  }
}
