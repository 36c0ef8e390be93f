import { allFinished } from "../core/concurrency.ts";
import { labelOf } from "../plan/labels.ts";
import { releaseTags } from "../plan/tags.ts";
import { Refused } from "../registry/access.ts";
import { borrow } from "../registry/borrow.ts";
import { RegistryClient } from "../registry/client.ts";
import { type PublishedImage, Snapshot } from "../registry/snapshot.ts";
import type { Subject } from "../runtime/spec.ts";
import type { Engine } from "../tools/podman/engine.ts";

/** A published image in the store. */
export interface Predecessor {
  /** As in `the published 1.2`. */
  readonly name: string;
  readonly subject: Subject;
}

/** What is published of a subject. */
export interface Published {
  readonly images: readonly Predecessor[];
  /** Why there are none. */
  readonly reason?: string;
  /** Set if there may be some that this run cannot see. */
  readonly isUnknown?: boolean;
}

/** Finds published images, and keeps them in the store until it is disposed. It throws if the registry cannot be read. */
export class PublishedImages implements AsyncDisposable {
  readonly #cleanup = new AsyncDisposableStack();
  readonly #over = new AbortController();
  /** The subject's, but a pull on it ends with the test. */
  readonly #engine: Engine;
  #own?: Promise<Published>;

  constructor(private readonly subject: Subject) {
    const { engine, engine: { session } } = subject;
    this.#engine = { ...engine, session: { ...session, signal: AbortSignal.any([session.signal, this.#over.signal]) } };
  }

  async #borrow(published: PublishedImage): Promise<Predecessor> {
    const { subject } = this;
    const borrowed = await borrow(published, { engine: this.#engine, cleanup: this.#cleanup });
    const under = published.foundAt.replace(subject.target?.suffix ?? "", "");
    const version = labelOf(borrowed.image.labels, "version") ?? "image";
    return {
      name: `the published ${version}${under === subject.variant?.tag ? "" : ` (:${under})`}`,
      subject: { ...subject, ...borrowed },
    };
  }

  async #find(tags: readonly string[], most: number): Promise<Published> {
    const { session, privilege } = this.#engine;
    const { registry, project, target } = this.subject;
    if (!target) return { images: [], reason: "the stack has no image of its own" };
    if (!registry.known) {
      return { images: [], reason: "no registry is named, so nothing is published", isUnknown: true };
    }
    const client = new RegistryClient(`${registry.prefix}/${project.name}`, { session, own: registry, privilege });
    const snapshot = new Snapshot(client);
    const name = `${client.name}:${tags[0]}${target.suffix}`;
    const found = await allFinished(tags.map((tag) => snapshot.variantImage({ ...target, tag }))).catch(
      (error: unknown) => {
        // Registries do not tell a stranger whether a repository is private or does not exist.
        if (!(error instanceof Refused) || client.repository.basicAuth) throw error;
      },
    );
    if (!found) {
      return { images: [], reason: `${name} is not published, or cannot be read without a login`, isUnknown: true };
    }
    const byId = Map.groupBy(found.filter((image) => image !== undefined), ({ manifest }) => manifest.config?.digest);
    const images = await allFinished([...byId.values()].slice(0, most).map(([first]) => this.#borrow(first!)));
    return { images, reason: `${name} is not published yet` };
  }

  /** Each image that one of the subject's tags holds now. */
  own(): Promise<Published> {
    const { variant, image } = this.subject;
    return this.#own ??= this.#find(
      variant ? releaseTags(variant, labelOf(image?.labels ?? {}, "version")) : [],
      Infinity,
    );
  }

  /** The image of any of the project's variants. */
  sibling(): Promise<Published> {
    return this.#find(this.subject.project.variants.flatMap((variant) => releaseTags(variant, undefined)), 1);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#over.abort();
    await Promise.allSettled([this.#own]);
    await this.#cleanup.disposeAsync();
  }
}
