import { type Arch, parseArch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failures } from "../../core/errors.ts";
import { labelOf } from "../../core/labels.ts";
import { log } from "../../core/log.ts";
import { type Origin, originOf } from "../../plan/origin.ts";
import type { Plan } from "../../plan/plan.ts";
import { fixedTags } from "../../plan/tags.ts";
import { hasLinuxImage } from "../../project/linux.ts";
import type { Manifest } from "../../registry/manifests.ts";
import type { Registries } from "../../registry/registries.ts";
import type { PublishedImage, Snapshot, TagContent } from "../../registry/snapshot.ts";
import { followsRollback, outdatedCopies, type Search } from "./ancestry.ts";
import { type ImageTags, lostPlatforms } from "./artifacts.ts";
import { isOlderCommit, stepsBack } from "./direction.ts";
import { contentOf } from "./gaps.ts";

/** What to do about a move that would harm a tag's users. */
export interface Strictness {
  readonly failOnWarning?: boolean;
  readonly allowOlder?: boolean;
}

/** A claim, with the origin of each of its images. */
export interface Move extends ImageTags {
  readonly origins: ReadonlyMap<Arch, Origin>;
  /** Unset before its images are uploaded. */
  readonly manifest?: Manifest;
  isWithdrawn?(image: PublishedImage): boolean;
}

/** Something that speaks against a move. With a remedy it is refused, and without one it is a warning. */
interface Doubt {
  /** It follows the tag's name. */
  readonly message: string;
  readonly remedy?: string;
}

/** What one tag holds, and whether that has changed since the first look. */
interface Look {
  readonly tag: string;
  readonly current?: TagContent;
  readonly hasMoved: boolean;
}

// In a clone that lags behind, --allow-older would undo what the newer commits have fixed.
const UPDATE_CLONE = "update this clone";

/** Looks at what the tags of one publication hold: before anything is uploaded, and again just before they move. */
export class Guard {
  /** The digest that each tag had at the first look. */
  readonly #seen = new Map<string, string | undefined>();
  readonly #said = new Set<string>();

  constructor(private readonly plan: Plan, private readonly options: Strictness & { registries: Registries }) {}

  #search(arch: Arch): Search {
    return { registries: this.options.registries, own: this.plan.registry, arch };
  }

  async #stepsBack({ origins, variant }: Move, { current, hasMoved }: Look): Promise<Doubt[]> {
    const { name, dir } = this.plan.project;
    const steps = (await allFinished((current?.images ?? []).map(async (image) => {
      const ours = origins.get(image.arch);
      if (!ours) return [];
      const pair = { ours, current: originOf(name, image) };
      const found = stepsBack({ ...pair, isOlder: await isOlderCommit(dir, pair), tags: fixedTags(variant) });
      const isExcused = found.some(({ kind }) => kind === "version") &&
        await followsRollback(pair, this.#search(image.arch));
      return found.filter(({ kind }) => kind !== "version" || !isExcused);
    }))).flat();
    const advice = steps.some(({ kind }) => kind === "commit")
      ? UPDATE_CLONE
      : "pass --allow-older if the lower version is meant";
    return steps.map(({ message, isAskedFor }) => ({
      message,
      remedy: hasMoved ? `another run has just published that, so ${advice}` : isAskedFor ? undefined : advice,
    }));
  }

  async #olderParents({ origins, variant }: Move, { current }: Look): Promise<Doubt[]> {
    const each = await allFinished([...origins].map(([arch, ours]) => {
      const image = current?.images.find((image) => image.arch === arch);
      // The parents of another variant say nothing about this one's.
      const isOwn = image && labelOf(image.labels, "variant") === variant.tag;
      return outdatedCopies(
        { ours, current: isOwn ? originOf(this.plan.project.name, image) : {} },
        this.#search(arch),
      );
    }));
    return each.flat().map((reference) => ({
      message: `would get an image on a stored copy of ${reference}, which is not the latest`,
      remedy: "build again once that can be pulled",
    }));
  }

  #losses(move: Move, { tag, current }: Look): Doubt[] {
    const { project } = this.plan;
    // An image that is not uploaded yet may still get a list.
    if (!current?.manifest.manifests || (!move.manifest && hasLinuxImage(project))) return [];
    // A rollback points the tags of an architecture without an earlier image at the list.
    if (tag.endsWith(`-${move.arch}`) && !current.images.some(({ arch }) => arch === move.arch)) return [];
    const lost = lostPlatforms(current.manifest, { ...move, declared: project.architectures });
    if (lost.length === 0) return [];
    const message = `is about to lose its image for ${
      lost.map(({ os, architecture }) => `${os}/${architecture}`).join(" and ")
    }`;
    if (this.options.allowOlder || current.images.some((image) => move.isWithdrawn?.(image))) return [{ message }];
    // A deleted image serves nobody, and nothing would replace a Linux image that the project does not build.
    const isInUse = lost.some(({ os, architecture }) =>
      current.images.some(({ arch }) => arch === parseArch(architecture)) &&
      (os === current.manifest.manifests![0]!.platform?.os || hasLinuxImage(project))
    );
    const remedy = `push that image first, or ${UPDATE_CLONE}, or pass --allow-older once if it is meant to go`;
    return [{ message, remedy: isInUse ? remedy : undefined }];
  }

  async #doubts(move: Move, look: Look): Promise<Doubt[]> {
    const backwards = this.options.allowOlder ? [] : [this.#stepsBack(move, look), this.#olderParents(move, look)];
    return [...(await allFinished(backwards)).flat(), ...this.#losses(move, look)];
  }

  /** Throws if a move would harm a tag's users, and warns of one that is meant to. */
  async check(moves: readonly Move[], snapshot: Snapshot): Promise<void> {
    const each = await allFinished(moves.flatMap((move) =>
      move.tags.map(async (tag) => {
        const current = await contentOf(snapshot, { tag });
        const hasMoved = this.#seen.has(tag) && this.#seen.get(tag) !== current?.manifest.digest;
        if (!this.#seen.has(tag)) this.#seen.set(tag, current?.manifest.digest);
        const doubts = await this.#doubts(move, { tag, current, hasMoved });
        return doubts.map((doubt) => ({ ...doubt, message: `${snapshot.client.name}:${tag} ${doubt.message}` }));
      })
    ));
    const strict = this.options.failOnWarning ? "--fail-on-warning refuses that" : undefined;
    const refused = new Set(
      each.flat().flatMap(({ message, remedy = strict }) => remedy ? `${message}; ${remedy}` : []),
    );
    if (refused.size > 0) throw new Failures([...refused].map((message) => ({ message })));
    for (const { message } of each.flat()) {
      if (!this.#said.has(message)) log.warn(message);
      this.#said.add(message);
    }
  }
}
