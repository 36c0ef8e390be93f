import { type Arch, ociArch, parseArch } from "../core/arch.ts";
import { Failures } from "../core/errors.ts";
import { unique } from "../core/text.ts";
import type { Parent } from "../project/containerfile.ts";
import { parseReference, remoteName } from "../project/names.ts";
import type { Plan, Target } from "./plan.ts";
import { fixedTags } from "./tags.ts";

/** An image that a target is built from. */
export interface Edge extends Parent {
  /** Its name: under its variant's own tag if one of the projects makes it, and otherwise as it is written. */
  readonly image: string;
  /** The target that makes it. */
  readonly node?: GraphNode;
}

/** A target, with what it is built from. */
export interface GraphNode {
  readonly plan: Plan;
  readonly target: Target;
  readonly image: string;
  readonly parents: Edge[];
}

/** A target's name in reports. Its architecture is given apart from it. */
export function imageNameOf({ repository }: Plan, { variant }: Target): string {
  return `${repository}:${variant.tag}`;
}

/** Names a target among those of all projects. */
export function keyOf({ plan, target }: { plan: Plan; target: Target }): string {
  return `${imageNameOf(plan, target)} ${target.arch}`;
}

/** The architecture in which a build for `arch` takes a parent. */
export function parentArch({ platform }: Pick<Parent, "platform">, arch: Arch): Arch {
  return parseArch(platform?.split("/")[1] ?? "") ?? arch;
}

function canonical(reference: string): string {
  const name = remoteName(reference);
  return name ? `${name.repository}:${name.at}` : parseReference(reference).tag ? reference : `${reference}:latest`;
}

function namesOf({ plan: { repository }, target: { variant, suffix, arch, buildRef } }: GraphNode): string[] {
  const suffixes = suffix ? ["", suffix, `-${ociArch(arch)}`] : [""];
  return [buildRef, ...fixedTags(variant).flatMap((tag) => suffixes.map((ending) => `${repository}:${tag}${ending}`))]
    .map(canonical);
}

/** Links the targets of several projects. A target that builds on its own published self gets no link for that. */
export function linkTargets(
  targets: readonly { plan: Plan; target: Target; parents: readonly Parent[] }[],
): GraphNode[] {
  const nodes = targets.map(({ plan, target }): GraphNode => ({
    plan,
    target,
    image: imageNameOf(plan, target),
    parents: [],
  }));
  const makers = Map.groupBy(
    nodes.flatMap((node) => unique(namesOf(node)).map((name) => ({ name, node }))),
    ({ name }) => name,
  );
  for (const [index, node] of nodes.entries()) {
    for (const parent of targets[index]!.parents) {
      const candidates = makers.get(canonical(parent.reference))?.map((maker) => maker.node) ?? [];
      const image = candidates[0]?.image ?? parent.reference;
      const maker = candidates.find(({ target }) => target.arch === parentArch(parent, node.target.arch));
      if (image !== node.image) node.parents.push({ ...parent, image, node: maker });
    }
  }
  return nodes;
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

/** Each set of targets that are built from each other, with the words that name the circle. */
export function cyclesIn(nodes: readonly GraphNode[]): { nodes: GraphNode[]; message: string }[] {
  return inOrder(nodes, parentNodes).filter(({ length }) => length > 1).map((group) => {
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
  const chosen = new Set(nodes);
  const needs = (node: GraphNode): GraphNode[] => parentNodes(node).filter((parent) => chosen.has(parent));
  const depths = new Map<GraphNode, number>();
  for (const node of inOrder(nodes, needs).flat()) {
    depths.set(node, Math.max(-1, ...needs(node).map((parent) => depths.get(parent) ?? -1)) + 1);
  }
  return [...Map.groupBy(nodes, (node) => depths.get(node)!)].sort(([a], [b]) => a - b).map(([, wave]) => wave);
}
