import { type Arch, parseArch } from "../../core/arch.ts";
import { Memo } from "../../core/cache.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failures } from "../../core/errors.ts";
import { labelOf } from "../../core/labels.ts";
import { log } from "../../core/log.ts";
import { unique } from "../../core/text.ts";
import { type Origin, originOf } from "../../plan/origin.ts";
import type { Plan } from "../../plan/plan.ts";
import { fixedTags } from "../../plan/tags.ts";
import { hasLinuxImage } from "../../project/linux.ts";
import type { Registries } from "../../registry/registries.ts";
import type { Snapshot, TagContent } from "../../registry/snapshot.ts";
import { followsRollback, outdatedCopies, type Search } from "./ancestry.ts";
import { type Artifact, type ImageTags, lostPlatforms } from "./artifacts.ts";
import { isOlderCommit, stepsBack } from "./direction.ts";
import { contentOf, withoutListedTags } from "./gaps.ts";

/** What to do about a move that would harm a tag's users. */
export interface Strictness {
  readonly failOnWarning?: boolean;
  readonly allowOlder?: boolean;
}

/** Tags that are to move. Before its upload, an image has no manifest. */
export interface Move extends ImageTags, Partial<Pick<Artifact, "manifest" | "isWithdrawn">> {
  /** Those of its new images. */
  readonly origins?: ReadonlyMap<Arch, Origin>;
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
  /** git is asked once for two commits, however many tags and looks there are. */
  readonly #isOlder = new Memo<Promise<boolean>>();

  constructor(private readonly plan: Plan, private readonly options: Strictness & { registries: Registries }) {}

  #search(arch: Arch): Search {
    return { registries: this.options.registries, own: this.plan.registry, arch };
  }

  async #stepsBack({ origins, variant }: Move, { current, hasMoved }: Look): Promise<Doubt[]> {
    const { name, dir } = this.plan.project;
    const steps = (await allFinished((current?.images ?? []).map(async (image) => {
      const ours = origins?.get(image.arch);
      if (!ours) return [];
      const pair = { ours, current: originOf(name, image) };
      const commits = [ours, pair.current].map(({ revision, committed }) => [revision, committed]).join();
      const isOlder = await this.#isOlder.get(commits, () => isOlderCommit(dir, pair));
      const found = stepsBack({ ...pair, isOlder, tags: fixedTags(variant) });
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
    const each = await allFinished([...origins ?? []].map(([arch, ours]) => {
      const image = current?.images.find((image) => image.arch === arch);
      // The parents of another variant say nothing about this one's.
      const isOwn = image && labelOf(image.labels, "variant") === variant.tag;
      const pair = { ours, current: isOwn ? originOf(this.plan.project.name, image) : {} };
      return outdatedCopies(pair, this.#search(arch));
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
    const names = lost.map(({ os, architecture }) => `${os}/${architecture}`);
    const message = `is about to lose its image for ${names.join(" and ")}`;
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

  /**
   * Throws if a move would harm a tag's users, and warns of one that is meant to.
   * Returns the moves without the bare tags that are left to a list.
   */
  async check<M extends Move>(wanted: readonly M[], snapshot: Snapshot): Promise<M[]> {
    const moves = await withoutListedTags(snapshot, wanted);
    const each = await allFinished(moves.flatMap((move) =>
      move.tags.map(async (tag) => {
        const current = await contentOf(snapshot, { tag });
        const digest = current?.manifest.digest;
        const hasMoved = this.#seen.getOrInsert(tag, digest) !== digest;
        const own = await this.#doubts(move, { tag, current, hasMoved });
        return own.map((doubt) => ({ ...doubt, message: `${snapshot.client.name}:${tag} ${doubt.message}` }));
      })
    ));
    const strict = this.options.failOnWarning ? "--fail-on-warning refuses that" : undefined;
    const doubts = each.flat();
    const refused = unique(doubts.flatMap(({ message, remedy = strict }) => remedy ? `${message}; ${remedy}` : []));
    if (refused.length > 0) throw new Failures(refused.map((message) => ({ message })));
    for (const { message } of doubts) {
      if (!this.#said.has(message)) log.warn(message);
      this.#said.add(message);
    }
    return moves;
  }
}
