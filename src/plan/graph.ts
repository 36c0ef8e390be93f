import { type Arch, ociArch, parseArch } from "../core/arch.ts";
import { Failures } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import type { Parent } from "../project/containerfile.ts";
import { parseReference, remoteName } from "../project/names.ts";
import type { Plan, PlannedTarget, Target } from "./plan.ts";
import { fixedTags, versionTagFit } from "./tags.ts";

/** An image that a target is built from, or that its test stack runs. */
export interface Edge extends Parent {
  /** Its name: under its variant's own tag if one of the projects makes it, and otherwise as it is written. */
  readonly image: string;
  /** The target that makes it. */
  readonly node?: GraphNode;
  /** Whether only the test needs it. */
  readonly isForTest: boolean;
  /** The version tag that names it, without any architecture. The target's next image may not get that tag. */
  readonly versionTag?: string;
}

/** A target, with the images that it needs. */
export interface GraphNode extends PlannedTarget {
  readonly image: string;
  readonly parents: Edge[];
}

/** Which image needs which. */
export interface Graph {
  /** By `keyOf`. */
  readonly nodes: ReadonlyMap<string, GraphNode>;
  /** What the test stacks of the projects without images run, by repository. */
  readonly stacks: ReadonlyMap<string, readonly Edge[]>;
}

/** What a project's files name. */
export interface Needs {
  readonly plan: Plan;
  parentsOf(target: Target): readonly Parent[];
  /** The other images of its test stack. */
  readonly stack: readonly string[];
}

/** A target's name in reports. Its architecture is given apart from it. */
export function imageNameOf({ repository }: Plan, { variant }: Target): string {
  return `${repository}:${variant.tag}`;
}

/** Names a target among those of all projects. */
export function keyOf({ plan, target }: PlannedTarget): string {
  return `${imageNameOf(plan, target)} ${target.arch}`;
}

/** The architecture in which a build for `arch` takes a parent. */
export function parentArch({ platform }: Pick<Parent, "platform">, arch: Arch): Arch {
  return parseArch(platform?.split("/")[1] ?? "") ?? arch;
}

function split(reference: string): { repository: string; at: string } {
  return remoteName(reference) ??
    { repository: reference.replace(/:[^:/]*$/, ""), at: parseReference(reference).tag ?? "latest" };
}

/** The targets of a repository that a tag names: by one of their own names, or else by the version tag that fits best. */
function makersOf(tag: string, nodes: readonly GraphNode[]): { makers: GraphNode[]; versionTag?: string } {
  const plain = ({ target: { suffix, arch } }: GraphNode): string =>
    suffix ? tag.replace(new RegExp(`-(${arch}|${ociArch(arch)})$`), "") : tag;
  const named = nodes.filter((node) =>
    fixedTags(node.target.variant).includes(plain(node)) || tag === `build-${node.target.variant.tag}`
  );
  if (named.length > 0) return { makers: named };
  const fit = (node: GraphNode): number => versionTagFit(node.target.variant, plain(node));
  const best = Math.max(0, ...nodes.map(fit));
  const makers = nodes.filter((node) => best > 0 && fit(node) === best);
  return { makers, versionTag: makers.map(plain).sort((a, b) => a.length - b.length)[0] };
}

function dependsOn(node: GraphNode, other: GraphNode): boolean {
  const found = new Set([node]);
  for (const next of found) parentNodes(next).forEach((parent) => found.add(parent));
  return found.has(other);
}

/**
 * Links the targets of some projects. A target that builds on its own published self gets no edge for that.
 * An edge by a version tag or of a test stack never makes a cycle: the published image then serves.
 */
export function linkTargets(projects: readonly Needs[]): Graph {
  const nodes = new Map(projects.flatMap(({ plan }) =>
    plan.targets.map((target): [string, GraphNode] => [
      keyOf({ plan, target }),
      { plan, target, image: imageNameOf(plan, target), parents: [] },
    ])
  ));
  const byRepository = Map.groupBy(nodes.values(), ({ plan }) => split(plan.repository).repository);
  const edgeTo = (parent: Parent, arch: Arch): Edge => {
    const { repository, at } = split(parent.reference);
    const { makers, versionTag } = makersOf(at, byRepository.get(repository) ?? []);
    const node = makers.find(({ target }) => target.arch === parentArch(parent, arch));
    return { ...parent, image: makers[0]?.image ?? parent.reference, node, versionTag, isForTest: false };
  };
  const stackEdges = (stack: readonly string[], arch: Arch): Edge[] =>
    stack.map((reference) => ({ ...edgeTo({ reference, isBase: false }, arch), isForTest: true }))
      .filter(({ node }) => node);

  const links = projects.flatMap(({ plan, parentsOf, stack }) =>
    plan.targets.flatMap((target) => {
      const child = nodes.get(keyOf({ plan, target }))!;
      const edges = [
        ...parentsOf(target).map((parent) => edgeTo(parent, target.arch)),
        ...stackEdges(stack, target.arch),
      ];
      return edges.filter(({ image }) => image !== child.image)
        .map((edge) => ({ child, edge, isFirm: !edge.isForTest && !edge.versionTag }));
    })
  );
  for (const { child, edge, isFirm } of links.toSorted((a, b) => Number(b.isFirm) - Number(a.isFirm))) {
    if (isFirm || !edge.node || !dependsOn(edge.node, child)) child.parents.push(edge);
    else if (!edge.isForTest) child.parents.push({ ...edge, image: edge.reference, node: undefined });
  }
  const stacks = projects.filter(({ plan }) => plan.project.variants.length === 0).map(({ plan, stack }) =>
    [plan.repository, plan.project.architectures.flatMap((arch) => stackEdges(stack, arch))] as const
  );
  return { nodes, stacks: new Map(stacks) };
}

/** The edges of a plan's targets, or of its test stack if it has no images. */
export function edgesOf({ nodes, stacks }: Graph, plan: Plan): readonly Edge[] {
  return stacks.get(plan.repository) ?? plan.targets.flatMap((target) => nodes.get(keyOf({ plan, target }))!.parents);
}

/** The targets that make a target's parents. */
export function parentNodes({ parents }: GraphNode): GraphNode[] {
  return unique(parents.flatMap(({ node }) => node ?? []));
}

/** Groups items so that each group comes after all that it needs. Only items that need each other share a group. */
export function inOrder<T>(items: readonly T[], needs: (item: T) => readonly T[]): T[][] {
  // Tarjan's algorithm for strongly connected components.
  const groups: T[][] = [];
  const path: T[] = [];
  const lowest = new Map<T, number>();
  const visit = (item: T): number => {
    if (lowest.has(item)) return lowest.get(item)!;
    const own = path.push(item) - 1;
    lowest.set(item, own);
    const reached = needs(item).reduce((least, other) => Math.min(least, visit(other)), own);
    lowest.set(item, reached);
    if (reached < own) return reached;
    groups.push(path.splice(own));
    for (const member of groups.at(-1)!) lowest.set(member, Infinity);
    return Infinity;
  };
  items.forEach((item) => visit(item));
  return groups;
}

function parentsAmong(nodes: readonly GraphNode[]): (node: GraphNode) => GraphNode[] {
  const among = new Set(nodes);
  return (node) => parentNodes(node).filter((parent) => among.has(parent));
}

/** Each set of these targets that are built from each other, with the words that name the circle. */
export function cyclesIn(nodes: readonly GraphNode[]): { nodes: GraphNode[]; message: string }[] {
  return inOrder(nodes, parentsAmong(nodes)).filter(({ length }) => length > 1).map((group) => {
    const walk = [group[0]!];
    while (walk.indexOf(walk.at(-1)!) === walk.length - 1) {
      walk.push(parentNodes(walk.at(-1)!).find((node) => group.includes(node))!);
    }
    const circle = walk.slice(walk.indexOf(walk.at(-1)!)).map(({ image }) => image);
    return { nodes: group, message: `these images are built from each other in a cycle: ${circle.join(" → ")}` };
  });
}

/** Throws if some targets are built from each other. */
export function checkAcyclic(nodes: readonly GraphNode[]): void {
  const messages = unique(cyclesIn(nodes).map(({ message }) => message));
  if (messages.length > 0) throw new Failures(messages.map((message) => ({ message })));
}

/** Sorts targets into waves. Each is built only from earlier waves, and from targets that are not among them. */
export function inWaves(nodes: readonly GraphNode[]): GraphNode[][] {
  const needs = parentsAmong(nodes);
  const depths = new Map<GraphNode, number>();
  for (const node of inOrder(nodes, needs).flat()) {
    depths.set(node, Math.max(-1, ...needs(node).map((parent) => depths.get(parent) ?? -1)) + 1);
  }
  return [...Map.groupBy(nodes, (node) => depths.get(node)!)].sort(([a], [b]) => a - b).map(([, wave]) => wave);
}
