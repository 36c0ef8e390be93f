import type { Privilege } from "../core/child.ts";
import { Slots } from "../core/concurrency.ts";
import { Failure, Failures, type Finding } from "../core/errors.ts";
import { log } from "../core/log.ts";
import type { Session } from "../core/session.ts";
import { which } from "../core/system.ts";
import type { Plan } from "../plan/plan.ts";
import { referenceTo, type Repository, type Signing, Skopeo } from "../tools/skopeo.ts";
import { mirrorName, primaryName, withCredentials } from "./destinations.ts";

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
  readonly #slots = new Map<Repository, Slots>();

  constructor(plan: Plan, private readonly options: PublishOptions) {
    const { session, privilege, skipMirror, signing } = options;
    this.skopeo = new Skopeo(session, privilege);
    this.primary = withCredentials(primaryName(plan), session.workspace);
    const mirror = mirrorName(plan, skipMirror);
    this.mirror = mirror ? withCredentials(mirror, session.workspace) : undefined;
    // Signing rewrites the list of an image's signatures, so two at once would lose one.
    for (const repository of [this.primary, this.mirror]) {
      if (repository) this.#slots.set(repository, new Slots(signing ? 1 : WRITES_AT_ONCE));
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
      return await this.#slots.get(repository)!.run(write);
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.#failures.push({ finding: error, repository });
      return undefined;
    }
  }

  #write(to: Repository, job: { from: Repository; digest: string; tag: string }): Promise<true | undefined> {
    return this.attempt(to, async () => {
      await this.skopeo.copy({ ...job, to, signing: this.options.signing });
      this.record(to, job);
      return true as const;
    });
  }

  /** Points tags of the primary registry at a digest that it holds. */
  async tag(digest: string, tags: readonly string[]): Promise<void> {
    await Promise.all(tags.map((tag) => this.#write(this.primary, { from: this.primary, digest, tag })));
  }

  /** Gives the mirror the same digest under the same tags. The first copy moves the layers, the others none. */
  async tagMirror(digest: string, [first, ...rest]: readonly string[]): Promise<void> {
    const { mirror } = this;
    if (!mirror || !first || !await this.#write(mirror, { from: this.primary, digest, tag: first })) return;
    // Docker Hub counts reads against a quota, so it is the source only when its signatures must be added to.
    const from = this.isSigning ? mirror : this.primary;
    await Promise.all(rest.map((tag) => this.#write(mirror, { from, digest, tag })));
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
