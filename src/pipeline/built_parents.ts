import type { FreshParent } from "../build/pinned_parents.ts";
import { Failure } from "../core/errors.ts";
import type { BuiltImage } from "../plan/built.ts";
import { cyclesIn, type Edge, edgesOf, type Graph, type GraphNode, keyOf } from "../plan/graph.ts";
import { narrowed, type Plan, type Target } from "../plan/plan.ts";
import { releaseTags } from "../plan/tags.ts";
import { pushedDigest } from "../release/publish/pushed.ts";
import type { TargetResult } from "../report/outcome.ts";
import { Blocked, Milestones } from "./milestones.ts";

/** Hands the images that a run makes to the builds and test stacks that need them. */
export class BuiltParents {
  readonly #images: Milestones<string, BuiltImage | undefined>;
  readonly #cycles: ReturnType<typeof cyclesIn>;

  /** `plans` hold the targets that the run builds. */
  constructor(private readonly graph: Graph, plans: readonly Plan[]) {
    const keys = plans.flatMap((plan) => plan.targets.map((target) => keyOf({ plan, target })));
    this.#images = new Milestones(keys);
    this.#cycles = cyclesIn(keys.map((key) => graph.nodes.get(key)!));
  }

  /** Throws if some of a plan's targets would wait for each other. */
  checkAcyclic({ repository }: Plan): void {
    const cycle = this.#cycles.find(({ nodes }) => nodes.some(({ plan }) => plan.repository === repository));
    if (cycle) throw new Failure(cycle.message);
  }

  /** Those of a plan's edges that lead to an image of this run. */
  #freshEdges(plan: Plan): (Edge & { node: GraphNode })[] {
    return edgesOf(this.graph, plan)
      .flatMap(({ node, ...edge }) => node && this.#images.has(keyOf(node)) ? [{ ...edge, node }] : []);
  }

  /** Waits for the images that a target needs for its build or its test. A stack without images has no target. */
  async imagesFor(plan: Plan, { target, isForTest }: { target?: Target; isForTest: boolean }): Promise<FreshParent[]> {
    const edges = this.#freshEdges(narrowed(plan, target ? [target] : [])).filter((edge) =>
      edge.isForTest === isForTest
    );
    const images = await this.#images.all(edges.map(({ node }) => keyOf(node)));
    return edges.flatMap(({ reference, platform, isBase, versionTag, node }, index) => {
      const built = images[index];
      if (!built) return [];
      const tags = releaseTags(node.target.variant, built.image.version);
      if (versionTag && !tags.includes(versionTag)) return [];
      return [{
        reference,
        platform,
        isBase,
        built,
        image: built.image,
        digest: pushedDigest(node.plan.repository, built.image.id).value,
      }];
    });
  }

  /** The same for its build and its test together. */
  async allFor(plan: Plan, target: Target): Promise<FreshParent[]> {
    return (await Promise.all([false, true].map((isForTest) => this.imagesFor(plan, { target, isForTest })))).flat();
  }

  /** Hands an image on if it has passed, and holds back all that need one which has failed. Otherwise they get the published one. */
  settle(plan: Plan, { target, built, outcome }: Pick<TargetResult, "built" | "outcome"> & { target: Target }): void {
    const key = keyOf({ plan, target });
    if (outcome !== "failed" || !built) this.#images.reach(key, outcome === "passed" ? built : undefined);
    else this.#images.miss(key, new Blocked(`${plan.project.name}${target.label} failed its test`));
  }

  /** Holds back all that still wait for one of a plan's images. */
  abandon(plan: Plan, reason: Blocked): void {
    for (const target of plan.targets) this.#images.miss(keyOf({ plan, target }), reason);
  }
}
