import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { abortable, until } from "../core/poll.ts";
import { labelOf } from "../plan/labels.ts";
import { releaseTags } from "../plan/tags.ts";
import { Refused } from "../registry/access.ts";
import { borrow } from "../registry/borrow.ts";
import { RegistryClient } from "../registry/client.ts";
import { type PublishedImage, Snapshot } from "../registry/snapshot.ts";
import type { Subject } from "../runtime/spec.ts";
import { Container } from "../tools/podman/containers.ts";
import type { Engine } from "../tools/podman/engine.ts";

const OFFLINE_AFTER_S = 15;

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

  /** With `mayBeOffline`, a registry that does not answer gets less than the usual retries. */
  constructor(private readonly subject: Subject, private readonly mayBeOffline = false) {
    const { engine, engine: { session } } = subject;
    this.#engine = { ...engine, session: { ...session, signal: AbortSignal.any([session.signal, this.#over.signal]) } };
  }

  async #borrow(published: PublishedImage): Promise<Predecessor> {
    const { subject } = this;
    const borrowed = await borrow(published, { engine: this.#engine, cleanup: this.#cleanup });
    // Another run's clean-up takes an image without a name, unless a container has it.
    await this.#cleanup.use(new Container(subject.engine)).create(borrowed.image.id);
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
    const deadline = this.mayBeOffline ? performance.now() + OFFLINE_AFTER_S * 1000 : Infinity;
    const found = await until(
      { deadline, signal: session.signal },
      (signal) =>
        abortable(allFinished(tags.map((tag) => snapshot.variantImage({ ...target, tag }))), signal).catch(
          (error: unknown) => {
            // Registries do not tell a stranger whether a repository is private or does not exist.
            if (error instanceof Refused && !client.repository.basicAuth) return null;
            throw error;
          },
        ),
    );
    if (found === undefined) throw new Failure(`cannot read ${name}: no answer in ${OFFLINE_AFTER_S} s`);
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
