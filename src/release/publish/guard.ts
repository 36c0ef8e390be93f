import type { Arch } from "../../core/arch.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failures } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { type Origin, originOf } from "../../plan/origin.ts";
import type { Plan } from "../../plan/plan.ts";
import { hasLinuxImage } from "../../project/linux.ts";
import type { Manifest } from "../../registry/manifests.ts";
import type { Registries } from "../../registry/registries.ts";
import type { Snapshot, TagContent } from "../../registry/snapshot.ts";
import { followsRollback } from "./ancestry.ts";
import { type ImageTags, lostPlatforms } from "./artifacts.ts";
import { ancestorAmong, type StepBack, stepsBack } from "./direction.ts";
import { contentOf } from "./gaps.ts";

/** What to do about a move that would harm a tag's users. With none of these, it only warns. */
export interface Strictness {
  /** Nobody watches the run. */
  readonly ifOutdated?: boolean;
  readonly failOnWarning?: boolean;
  readonly allowOlder?: boolean;
}

/** A claim, with the origin of each of its images. */
export interface Move extends ImageTags {
  readonly origins: ReadonlyMap<Arch, Origin>;
  /** Unset before its image is uploaded. */
  readonly manifest?: Manifest;
}

/** Looks at what the tags of one publication hold: before anything is uploaded, and again just before they move. */
export class Guard {
  /** The digest that each tag had at the first look. */
  readonly #seen = new Map<string, string | undefined>();
  readonly #said = new Set<string>();

  constructor(private readonly plan: Plan, private readonly options: Strictness & { registries: Registries }) {}

  async #stepsBack(pair: { ours: Origin; current: Origin }, arch: Arch): Promise<StepBack[]> {
    const { plan: { project, registry }, options: { registries } } = this;
    const steps = stepsBack({ ...pair, ancestor: await ancestorAmong(project.dir, pair) });
    const isExcused = steps.some(({ kind }) => kind === "version") &&
      await followsRollback(pair, { registries, own: registry, arch });
    return steps.filter(({ kind }) => kind !== "version" || !isExcused);
  }

  /** Each doubt about a move, with the reason to refuse it if there is one. */
  async #doubts(
    move: Move,
    { tag, current, hasMoved }: { tag: string; current: TagContent; hasMoved: boolean },
  ): Promise<{ message: string; refusal?: string }[]> {
    const { ifOutdated, failOnWarning, allowOlder } = this.options;
    const refusal = failOnWarning ? "--fail-on-warning refuses that" : undefined;
    const firm = (advice: string): string | undefined =>
      hasMoved
        ? `another run has just published that, so ${advice}`
        : ifOutdated
        ? `--if-outdated refuses that, so ${advice}`
        : refusal;
    const theirs = current.images.map((image) => ({
      arch: image.arch,
      origin: originOf(this.plan.project.name, image),
    }));
    const steps = await allFinished(theirs.map(async ({ arch, origin }) => {
      const ours = move.origins.get(arch);
      return !ours || allowOlder ? [] : await this.#stepsBack({ ours, current: origin }, arch);
    }));
    // In a clone that lags behind, --allow-older would undo what the newer commits have fixed.
    const isBehind = steps.flat().some(({ kind }) => kind === "commit");
    const doubts = steps.flat().map(({ message, isAskedFor }) => ({
      message,
      refusal: isAskedFor && !hasMoved
        ? refusal
        : firm(isBehind ? "update this clone" : "pass --allow-older if the lower version is meant"),
    }));
    // An image that is not uploaded yet may still get a list.
    if (!current.manifest.manifests || (!move.manifest && hasLinuxImage(this.plan.project))) return doubts;
    if (!move.arch) {
      const lost = lostPlatforms({ from: current.manifest, to: move.manifest! }).join(" and ");
      return lost ? [...doubts, { message: `is about to lose its image for ${lost}`, refusal }] : doubts;
    }
    // A rollback points the tags of an architecture without an earlier image at the list.
    if (tag.endsWith(`-${move.arch}`) && !theirs.some(({ arch }) => arch === move.arch)) return doubts;
    const platforms = current.manifest.manifests.flatMap(({ platform }) => platform?.architecture ?? []).join(", ");
    const before = theirs.find(({ arch }) => arch === move.arch)?.origin.version;
    const message = `is a manifest list (${platforms}) of version ${before ?? "unknown"}, ` +
      `and is about to become one ${move.arch} image of version ${move.version ?? "unknown"}`;
    return [...doubts, { message, refusal }];
  }

  /** Warns of each move that would harm a tag's users, or throws. */
  async check(moves: readonly Move[], snapshot: Snapshot): Promise<void> {
    const each = await allFinished(moves.flatMap((move) =>
      move.tags.map(async (tag) => {
        const current = await contentOf(snapshot, { tag });
        const hasMoved = this.#seen.has(tag) && this.#seen.get(tag) !== current?.manifest.digest;
        if (!this.#seen.has(tag)) this.#seen.set(tag, current?.manifest.digest);
        const doubts = current ? await this.#doubts(move, { tag, current, hasMoved }) : [];
        return doubts.map((doubt) => ({ ...doubt, message: `${snapshot.client.name}:${tag} ${doubt.message}` }));
      })
    ));
    const refused = new Set(each.flat().flatMap(({ message, refusal }) => refusal ? `${message}; ${refusal}` : []));
    if (refused.size > 0) throw new Failures([...refused].map((message) => ({ message })));
    for (const { message } of each.flat()) {
      if (!this.#said.has(message)) log.warn(message);
      this.#said.add(message);
    }
  }
}
