import { allFinished } from "../core/concurrency.ts";
import { asFailure, Failure, reasonOf } from "../core/errors.ts";
import { abortable, until } from "../core/poll.ts";
import { mayBePrivate, taggedImage } from "../inventory/lookup.ts";
import { releaseTags } from "../plan/tags.ts";
import { remoteName } from "../project/names.ts";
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
  /** Set if they could not be read or run. */
  readonly failure?: Failure;
}

/** For `catch`: all that is known of the published images when they cannot be had. */
export function unavailable(error: unknown): Published {
  return { images: [], reason: reasonOf(error), failure: asFailure(error) };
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

  #snapshot(repository: string): Snapshot {
    const { session, privilege } = this.#engine;
    return new Snapshot(new RegistryClient(repository, { session, own: this.subject.registry, privilege }));
  }

  /** What a registry answers about `name`; null if it may be private. */
  async #ask<T>({ client }: Snapshot, name: string, answer: Promise<T[]>): Promise<T[] | null> {
    const deadline = this.mayBeOffline ? performance.now() + OFFLINE_AFTER_S * 1000 : Infinity;
    const found = await until({ deadline, signal: this.#engine.session.signal }, (signal) => abortable(answer, signal))
      .catch((error: unknown) => mayBePrivate(error, client) ? null : Promise.reject(error));
    if (found === undefined) throw new Failure(`cannot read ${name}: no answer in ${OFFLINE_AFTER_S} s`);
    return found;
  }

  async #hold(published: PublishedImage): ReturnType<typeof borrow> {
    const borrowed = await borrow(published, { engine: this.#engine, cleanup: this.#cleanup });
    // Another run's clean-up takes an image without a name, unless a container has it.
    await this.#cleanup.use(new Container(this.subject.engine)).create(borrowed.image.id);
    return borrowed;
  }

  /** The stack's rebuilt images, each replaced by the one that the registry has under its name. */
  async #stackImages(): Promise<Map<string, string>> {
    const { engine, target, stackImages = [] } = this.subject;
    return new Map(
      await allFinished([...stackImages].map(async ([reference, id]): Promise<[string, string]> => {
        const name = remoteName(reference);
        if (!name) return [reference, id];
        const snapshot = this.#snapshot(name.repository);
        const answer = allFinished([snapshot.image(name.at, (target ?? engine).arch)]);
        const [found] = await this.#ask(snapshot, reference, answer) ?? [];
        return [reference, found ? (await this.#hold(found)).image.id : id];
      })),
    );
  }

  /** A stack with no image of its own changes only through the images that this run has rebuilt. */
  async #earlierStack(): Promise<Published> {
    const { subject } = this;
    const stackImages = await this.#stackImages();
    return [...stackImages].some(([reference, id]) => subject.stackImages?.get(reference) !== id)
      ? { images: [{ name: "the published images", subject: { ...subject, stackImages } }] }
      : { images: [], reason: "the stack has no image of its own, and this run replaces none of its published images" };
  }

  async #borrow(published: PublishedImage): Promise<Predecessor> {
    const { subject } = this;
    const borrowed = await this.#hold(published);
    const under = published.foundAt.replace(subject.target?.suffix ?? "", "");
    const version = borrowed.image.version ?? "image";
    return {
      name: `the published ${version}${under === subject.variant?.tag ? "" : ` (:${under})`}`,
      subject: { ...subject, ...borrowed, stackImages: await this.#stackImages() },
    };
  }

  async #find(tags: readonly string[], most = Infinity): Promise<Published> {
    const { registry, project, target } = this.subject;
    if (!target) return await this.#earlierStack();
    if (!registry.known) {
      return { images: [], reason: "no registry is named, so nothing is published", isUnknown: true };
    }
    const snapshot = this.#snapshot(`${registry.prefix}/${project.name}`);
    const name = `${snapshot.client.name}:${tags[0]}${target.suffix}`;
    const answer = allFinished(
      tags.map((tag) => taggedImage({ plan: { project }, variant: { tag }, snapshot }, target.arch)),
    );
    const found = await this.#ask(snapshot, name, answer);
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
    return this.#own ??= this.#find(variant ? releaseTags(variant, image?.version) : []);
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
