import { allFinished, inBackground } from "../../core/concurrency.ts";
import { asFailure, Failure, Failures, messageOf, problemsOf } from "../../core/errors.ts";
import { Unreachable } from "../../core/http.ts";
import { log } from "../../core/log.ts";
import { which } from "../../core/system.ts";
import { unique } from "../../core/text.ts";
import type { BuiltImage } from "../../plan/built.ts";
import { originOf } from "../../plan/origin.ts";
import type { Plan } from "../../plan/plan.ts";
import { fixedTags } from "../../plan/tags.ts";
import { hasLinuxImage } from "../../project/linux.ts";
import { Refused } from "../../registry/access.ts";
import type { RegistryClient } from "../../registry/client.ts";
import { hostOf } from "../../registry/credentials.ts";
import type { Registries } from "../../registry/registries.ts";
import { Snapshot } from "../../registry/snapshot.ts";
import type { Engine } from "../../tools/podman/engine.ts";
import { hasLogin } from "../../tools/podman/hosts.ts";
import { type Artifact, checkTags, type ImageTags, type Release, tagState, without } from "./artifacts.ts";
import { type Destinations, hasSideManifests } from "./destinations.ts";
import { Documents, type DocumentWriter } from "../attest/documents.ts";
import { checkHasNoSignatures, checkSignedTags } from "../attest/signed_tags.ts";
import { checkKeyPair } from "../attest/signer.ts";
import { contentOf, type Gap, listedTags } from "./gaps.ts";
import { Guard, type Move, type Strictness } from "./guard.ts";
import { saveMirrorCopies } from "./mirror_copies.ts";
import { pushedDigest } from "./pushed.ts";
import { keepOutgoing, recordRelease } from "../history/recording.ts";
import { uploadedRelease } from "./releases.ts";
import { forEach, MIRROR_STEPS, PRIMARY_STEPS, type RepositoryUpdate } from "./steps.ts";
import { storeStages } from "./stored_stages.ts";
import { pushUnderTag, uploadImage } from "./upload.ts";
import { withdrawalsOf, withdrawnTest } from "../history/withdrawals.ts";
import { WrittenTags } from "./written_tags.ts";

/** The project's own registry is complete, and only its mirror is not. */
export class MirrorFailure extends Failures {}

/** How to publish. */
export interface PublishOptions extends Strictness {
  readonly registries: Registries;
  readonly destinations: Destinations;
  /** This machine's podman, if the run uses it. */
  readonly local?: Engine;
}

/** A built image, with the tags that it is to get. */
export type TaggedImage = BuiltImage & ImageTags;

/** Who describes a release, and who may still stop it by throwing. */
interface Publishing {
  readonly author: DocumentWriter;
  beforeMoving?(snapshot: Snapshot): Promise<void>;
}

/** What the project's own registry and its mirror are each to get. */
interface Publication {
  readonly own: readonly Artifact[];
  readonly mirrored: readonly Artifact[];
  readonly author: DocumentWriter;
  readonly lastLook: RepositoryUpdate["lastLook"];
  /** The images that this run has built for it. */
  readonly built?: readonly BuiltImage[];
}

/** Takes releases through their steps, on the project's registry and then on its mirror. */
export class Publisher {
  readonly written: WrittenTags = new WrittenTags();
  readonly primary: RegistryClient;
  readonly #mirror?: RegistryClient;
  readonly #guard: Guard;
  /** For a registry that is insecure or has root's login, where skopeo is missing. */
  #onlyPodmanReaches = false;

  private constructor(private readonly plan: Plan, readonly options: PublishOptions) {
    const { registries, destinations: { primary, mirror } } = options;
    this.primary = registries.client(primary, plan.registry);
    this.#mirror = mirror ? registries.client(mirror, plan.registry) : undefined;
    this.#guard = new Guard(plan, options);
  }

  /** Makes a publisher, and checks its tools and its key. */
  static async open(plan: Plan, options: PublishOptions): Promise<Publisher> {
    const publisher = new Publisher(plan, options);
    // Connecting takes a few round trips, for which the mirror need not wait until its turn.
    if (publisher.#mirror) inBackground(publisher.#mirror.use(() => Promise.resolve()));
    await checkKeyPair(plan.project, options.destinations.signer);
    await options.destinations.signer?.check(publisher.primary.skopeo);
    if (!which("skopeo")) await publisher.#doWithoutSkopeo();
    return publisher;
  }

  async #doWithoutSkopeo(): Promise<void> {
    const { primary, plan, options: { local, destinations } } = this;
    if (this.#mirror) throw new Failure("skopeo is not installed, and the Docker Hub mirror needs it");
    const error = await primary.checkPush().catch(asFailure);
    if (!error) return;
    const podmanMayLogIn = error instanceof Refused && !primary.repository.basicAuth && local &&
      await hasLogin(local, hostOf(primary.name));
    if (!podmanMayLogIn && !(error instanceof Unreachable && local)) throw error;
    const need = plan.project.architectures.length > 1 || hasLinuxImage(plan.project)
      ? "a multi-architecture image"
      : plan.project.publish.history
      ? "publish.history"
      : destinations.documents[0] && "attaching";
    if (need) {
      throw new Failure(`skopeo is not installed, and ${need} needs it for this registry`, {
        details: [messageOf(error)],
      });
    }
    await checkHasNoSignatures(local!, { project: plan.project, destinations });
    this.#onlyPodmanReaches = true;
  }

  /** Whether dbuild itself can read the project's registry. */
  get canRead(): boolean {
    return !this.#onlyPodmanReaches;
  }

  /** Throws unless the login may push. The mirror's only warns, since the primary is published without it. */
  async checkLogins(): Promise<void> {
    await allFinished([
      this.#onlyPodmanReaches ? Promise.resolve() : this.primary.checkPush(),
      this.#mirror?.checkPush().catch((error: unknown) => log.warn(asFailure(error))) ?? Promise.resolve(),
    ]);
  }

  /** After a failure or an interrupt, the written holds what the registries really do. */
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

  /** The mirror gets a tag only while the project's own registry has it on the same digest. */
  async #stillOwn(artifacts: readonly Artifact[]): Promise<Artifact[]> {
    const snapshot = new Snapshot(this.primary);
    return await allFinished(artifacts.map(async (artifact) => {
      const current = await allFinished(artifact.tags.map((tag) => contentOf(snapshot, { artifact, tag })));
      const isKept = (tag: string, index: number): boolean =>
        ["right", "equivalent"].includes(tagState(artifact, { plan: this.plan, tag, current: current[index] }));
      return { ...artifact, tags: artifact.tags.filter(isKept) };
    }));
  }

  /** Passes on moves that cost no tag its signature, and throws for any other. */
  async #keepingSignatures<M extends ImageTags>(moves: readonly M[], snapshot: Snapshot): Promise<readonly M[]> {
    await checkSignedTags(moves, { snapshot, project: this.plan.project, destinations: this.options.destinations });
    return moves;
  }

  async #deliver({ own, mirrored, author, lastLook, built = [] }: Publication): Promise<void> {
    const { primary, written, plan: { project: { name, publish } }, options: { destinations, registries } } = this;
    const documents = new Documents({ name, author, destinations, artifacts: [...own, ...mirrored] });
    const shared = { plan: this.plan, primary, written, destinations, documents };
    const record: RepositoryUpdate["record"] = (artifact, arch) =>
      recordRelease(primary, {
        plan: this.plan,
        registries,
        artifact,
        arch,
        reason: author.reasonFor(artifact.images[0]!),
      });
    const checked = (look: Publication["lastLook"]): Publication["lastLook"] => async (snapshot) =>
      await this.#keepingSignatures(await look(snapshot), snapshot);
    written.expect(primary, own);
    await this.#accounted(async () => {
      const update = { ...shared, client: primary, artifacts: own, ...publish.history && { record } };
      for (const step of PRIMARY_STEPS) await step({ ...update, lastLook: checked(lastLook) });
    });
    await storeStages(built, { name, client: primary });
    const client = this.#mirror;
    if (client) {
      await this.#accounted(async () => {
        const update = { ...shared, client, artifacts: mirrored, lastLook: checked(() => this.#stillOwn(mirrored)) };
        for (const step of MIRROR_STEPS) await step(update);
      }, MirrorFailure);
    }
    if (client && hasSideManifests(destinations)) await saveMirrorCopies(mirrored, { primary, mirror: client });
  }

  /** Leaves bare tags to the lists that hold them, and checks that no other tag moves backwards. */
  async #guarded<M extends Move>(moves: readonly M[], snapshot: Snapshot): Promise<M[]> {
    const left = await allFinished(moves.map(async (move) => without(move, await listedTags(snapshot, move))));
    await this.#guard.check(left, snapshot);
    return left;
  }

  async #firstLook<M extends Move>(moves: readonly M[], snapshot: Snapshot): Promise<readonly M[]> {
    return await this.#keepingSignatures(await this.#guarded(moves, snapshot), snapshot);
  }

  /** Publishes a release whose images the project's registry holds, but whose tags have not moved yet. */
  async publish(
    release: Release,
    { author, beforeMoving, built }: Publishing & Pick<Publication, "built">,
  ): Promise<void> {
    checkTags(this.plan, release);
    const moves = release.map((artifact) => ({
      ...artifact,
      origins: new Map(artifact.images.map((image) => [image.arch, originOf(this.plan.project.name, image)])),
    }));
    // Built images have had their first look before their upload.
    if (!built) await this.#firstLook(moves, new Snapshot(this.primary));
    await this.#deliver({
      own: release,
      mirrored: release,
      author,
      built,
      lastLook: async (snapshot) => {
        await beforeMoving?.(snapshot);
        return await this.#guarded(moves, snapshot);
      },
    });
  }

  /** Uploads an image without moving a tag, and returns its digest. */
  upload(built: TaggedImage): Promise<string> {
    const { plan, primary: client, written } = this;
    const where = { plan, variant: built.variant, snapshot: new Snapshot(client) };
    return uploadImage({ client, written, built }, async () => {
      if (this.canRead) await keepOutgoing(where, { arch: built.target.arch, id: `sha256:${built.image.id}` });
    });
  }

  async #uploadAll(images: readonly TaggedImage[]): Promise<Map<TaggedImage, string>> {
    const digests = new Map<TaggedImage, string>();
    this.written.expect(this.primary, images);
    await forEach(images, async (built) => digests.set(built, await this.upload(built)), ({ image }) => image.layers);
    for (const [{ image }, digest] of digests) pushedDigest(this.primary.name, image.id).write(digest);
    return digests;
  }

  async #pushWithPodman(images: readonly TaggedImage[]): Promise<void> {
    const { primary: client, written } = this;
    await forEach([...await this.#uploadAll(images)], async ([built, digest]) => {
      for (const tag of built.tags) {
        if (!written.holds(client, { tag, digest })) await pushUnderTag({ client, written, built }, tag);
      }
    });
  }

  async #uploadRelease(claimed: readonly TaggedImage[], withList: boolean): Promise<Release> {
    const { plan, primary } = this;
    const moves = claimed.map((built) => ({
      ...built,
      origins: new Map([[built.target.arch, originOf(plan.project.name, built.image)]]),
    }));
    const before = new Snapshot(primary);
    const hasLists = withList && plan.project.architectures.length > 1 && !plan.project.isLinux;
    const lists = (hasLists ? claimed : []).map(({ label, variant }) => (
      { label, variant, tags: fixedTags(variant), bareTags: [], origins: new Map() }
    ));
    await this.#guard.check(lists, before);
    const images = await this.#firstLook(moves, before);
    const digests = await this.#uploadAll(images);
    const snapshot = new Snapshot(primary);
    const releases = await allFinished(
      [...Map.groupBy(images, ({ variant }) => variant)].map(async ([variant, own]) => {
        const uploaded = new Map(
          await allFinished(own.map(async (built) => {
            const image = await snapshot.image(digests.get(built)!, built.target.arch);
            if (!image) throw new Failure(`${primary.name} does not hold ${built.label}, although it accepted it`);
            return [built.target.arch, image] as const;
          })),
        );
        return await uploadedRelease({ plan, variant, snapshot }, { uploaded, withList });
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

  /** Publishes built images. `withList`, a variant that then has every architecture also gets its list. */
  async push(
    images: readonly TaggedImage[],
    { withList, ...publishing }: Publishing & { withList: boolean },
  ): Promise<void> {
    if (this.#onlyPodmanReaches) return await this.#accounted(() => this.#pushWithPodman(images));
    const release = await this.#accounted(() => this.#uploadRelease(images, withList));
    await this.publish(release, { ...publishing, built: images });
  }

  /** Fills gaps from what the project's registry holds. Only a tag that lags behind moves. */
  async repair(gaps: readonly Gap[], author: DocumentWriter): Promise<void> {
    const { plan } = this;
    const lacking = (isOnMirror: boolean): Artifact[] =>
      unique(gaps.filter((gap) => gap.isOnMirror === isOnMirror).map(({ artifact }) => artifact));
    const own = lacking(false);
    const lastLook = (snapshot: Snapshot): Promise<Artifact[]> =>
      allFinished(own.map(async (artifact) => {
        // If another run has published since, its release is the one to finish.
        const now = await allFinished(
          artifact.images.map(({ foundAt, arch }) => snapshot.image(foundAt, arch)),
        );
        const isCurrent = now.every((image, index) =>
          image && (image.manifest.digest === artifact.images[index]!.manifest.digest || artifact.isWithdrawn?.(image))
        );
        const where = { plan, variant: artifact.variant, snapshot };
        if (artifact.images.some(withdrawnTest(await withdrawalsOf(where), where))) return { ...artifact, tags: [] };
        const lagging = gaps.flatMap((gap) => gap.artifact === artifact && !gap.isOnMirror ? gap.tag ?? [] : []);
        const move = without({ ...artifact, tags: isCurrent ? lagging : [] }, await listedTags(snapshot, artifact));
        // Its images are published already, so they need no origins.
        await new Guard(plan, this.options).check([{ ...move, origins: new Map() }], snapshot);
        return move;
      }));
    checkTags(plan, own);
    await this.#deliver({ own, mirrored: lacking(true), author, lastLook });
  }
}
