import { allFinished } from "../../core/concurrency.ts";
import { asFailure, Failure, Failures, problemsOf } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { originOf } from "../../plan/origin.ts";
import type { Plan } from "../../plan/plan.ts";
import { fixedTags } from "../../plan/tags.ts";
import type { RegistryClient } from "../../registry/client.ts";
import type { Registries } from "../../registry/registries.ts";
import { Snapshot } from "../../registry/snapshot.ts";
import { Documents, type DocumentWriter } from "../attest/documents.ts";
import { checkSignedTags } from "../attest/signed_tags.ts";
import { type Artifact, checkTags, type Release, without } from "./artifacts.ts";
import { type Destinations, hasSideManifests } from "./destinations.ts";
import { listedTags, withHeldTags } from "./gaps.ts";
import { Guard, type Move, type Strictness } from "./guard.ts";
import { saveMirrorCopies } from "./mirror_copies.ts";
import { uploadedRelease } from "./releases.ts";
import { MIRROR_STEPS, PRIMARY_STEPS, type RepositoryUpdate } from "./steps.ts";
import { storeStages } from "./stored_stages.ts";
import { pushWithPodman, type TaggedImage, uploadAll } from "./upload.ts";
import { WrittenTags } from "./written_tags.ts";

/** The project's own registry is complete, and only its mirror is not. */
export class MirrorFailure extends Failures {}

interface PublishOptions extends Strictness {
  readonly registries: Registries;
  readonly destinations: Destinations;
  /** False where only podman reaches the project's registry. */
  readonly canRead: boolean;
}

/** Who describes a release, and who may still stop it by throwing. */
export interface Publishing {
  readonly writer: DocumentWriter;
  beforeMoving?(snapshot: Snapshot): Promise<void>;
  /** Called whenever the guard has accepted what the tags hold. */
  afterLook?(snapshot: Snapshot): Promise<void>;
  /** The images that this run has built for it. */
  readonly built?: readonly TaggedImage[];
}

/** `withList`, a variant that then has every architecture also gets its list. */
type Pushing = Publishing & { readonly withList: boolean };

/** What the project's own registry and its mirror are each to get. */
interface Publication extends Pick<Publishing, "writer" | "built">, Pick<RepositoryUpdate, "lastLook"> {
  readonly own: readonly Artifact[];
  readonly mirrored: readonly Artifact[];
}

/** Takes releases through their steps, on the project's registry and then on its mirror. */
export class Publisher {
  readonly written: WrittenTags = new WrittenTags();
  readonly primary: RegistryClient;
  readonly #mirror?: RegistryClient;
  readonly #guard: Guard;

  constructor(readonly plan: Plan, readonly options: PublishOptions) {
    const { registries, destinations: { primary, mirror } } = options;
    this.primary = registries.client(primary, plan.registry);
    this.#mirror = mirror ? registries.client(mirror, plan.registry) : undefined;
    this.#guard = new Guard(plan, options);
  }

  /** A new look at the project's repository; undefined where only podman reaches it. */
  snapshot(): Snapshot | undefined {
    return this.options.canRead ? new Snapshot(this.primary) : undefined;
  }

  /** Throws unless the login may push. The mirror's only warns, since the primary is published without it. */
  async checkLogins(): Promise<void> {
    await allFinished([
      this.options.canRead ? this.primary.checkPush() : Promise.resolve(),
      this.#mirror?.checkPush().catch((error: unknown) => log.warn(asFailure(error))) ?? Promise.resolve(),
    ]);
  }

  /** After a failure or an interrupt, it says which tags the registries have really moved. */
  async #accounted<T>(work: () => Promise<T>, kind: typeof Failures = Failures): Promise<T> {
    try {
      return await work();
    } catch (error) {
      await this.written.reconcile();
      if (error instanceof Failure) throw new kind([...problemsOf(error), this.written.account]);
      log.warn(this.written.account);
      throw error;
    }
  }

  /** Takes artifacts whose images the project's registry holds through every step. */
  async takeSteps({ own, mirrored, writer, lastLook, built = [] }: Publication): Promise<void> {
    const { plan, plan: { project: { name } }, primary, written, options: { destinations, registries } } = this;
    const documents = new Documents({ name, writer, destinations, artifacts: [...own, ...mirrored] });
    const shared = { plan, registries, primary, written, destinations, writer, documents };
    written.expect(primary, own);
    await this.#accounted(async () => {
      for (const step of PRIMARY_STEPS) await step({ ...shared, client: primary, artifacts: own, lastLook });
    });
    await storeStages(built, { name, client: primary });
    const mirror = this.#mirror;
    if (!mirror) return;
    // The mirror gets a tag only while the project's own registry has it on the same images.
    const stillOwn = (): Promise<Artifact[]> => withHeldTags(mirrored, { plan, snapshot: new Snapshot(primary) });
    await this.#accounted(async () => {
      for (const step of MIRROR_STEPS) {
        await step({ ...shared, client: mirror, artifacts: mirrored, lastLook: stillOwn });
      }
    }, MirrorFailure);
    if (hasSideManifests(destinations)) await saveMirrorCopies(mirrored, { primary, mirror });
  }

  async #firstLook<M extends Move>(moves: readonly M[], snapshot: Snapshot): Promise<M[]> {
    const left = await this.#guard.check(moves, snapshot);
    await checkSignedTags(left, { snapshot, project: this.plan.project, destinations: this.options.destinations });
    return left;
  }

  /** Publishes a release whose images the project's registry holds, but whose tags have not moved yet. */
  async publish(release: Release, { writer, beforeMoving, afterLook, built }: Publishing): Promise<void> {
    checkTags(this.plan, release);
    const moves = release.map((artifact) => ({
      ...artifact,
      origins: new Map(artifact.images.map((image) => [image.arch, originOf(this.plan.project.name, image)])),
    }));
    // Built images have had their first look before their upload.
    if (!built) await this.#firstLook(moves, new Snapshot(this.primary));
    const lastLook = async (snapshot: Snapshot): Promise<Artifact[]> => {
      await beforeMoving?.(snapshot);
      const left = await this.#guard.check(moves, snapshot);
      await afterLook?.(snapshot);
      return left;
    };
    await this.takeSteps({ own: release, mirrored: release, writer, built, lastLook });
  }

  async #uploadRelease(claimed: readonly TaggedImage[], { withList, afterLook }: Pushing): Promise<Release> {
    const { plan, plan: { project }, primary } = this;
    const before = new Snapshot(primary);
    if (withList && project.architectures.length > 1 && !project.isLinux) {
      const lists = claimed.map(({ label, variant }) => ({ label, variant, tags: fixedTags(variant), bareTags: [] }));
      await this.#guard.check(lists, before);
    }
    const moves = claimed.map((built) => ({
      ...built,
      origins: new Map([[built.target.arch, originOf(project.name, built.image)]]),
    }));
    const images = await this.#firstLook(moves, before);
    await afterLook?.(before);
    const digests = await uploadAll(this, images);
    const snapshot = new Snapshot(primary);
    const releases = await allFinished(
      [...Map.groupBy(images, ({ variant }) => variant)].map(async ([variant, own]) => {
        const uploaded = await allFinished(own.map(async (built) => {
          const image = await snapshot.image(digests.get(built)!, built.target.arch);
          if (!image) throw new Failure(`${primary.name} does not hold ${built.label}, although it accepted it`);
          return [image.arch, image] as const;
        }));
        return await uploadedRelease({ plan, variant, snapshot }, { uploaded: new Map(uploaded), withList });
      }),
    );
    return await allFinished(
      releases.flat().map(async (artifact) => {
        const listed = await listedTags(snapshot, artifact);
        if (listed.length > 0) {
          log.info(`leaving the list at ${listed.join(", ")} as it is; dbuild manifest updates it`);
        }
        return without(artifact, listed);
      }),
    );
  }

  /** Publishes built images. */
  async push(built: readonly TaggedImage[], pushing: Pushing): Promise<void> {
    if (!this.options.canRead) return await this.#accounted(() => pushWithPodman(this, built));
    const release = await this.#accounted(() => this.#uploadRelease(built, pushing));
    await this.publish(release, { ...pushing, built });
  }
}
