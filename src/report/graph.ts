import { unique } from "../core/text.ts";
import type { GraphNode } from "../plan/graph.ts";
import { plainText } from "../core/blocks.ts";

/** An image and the images that it is built from, whatever the architecture. */
export interface Lineage {
  readonly image: string;
  readonly parents: readonly string[];
}

/** One entry for each image, with its base first among its parents. */
export function lineagesOf(graph: readonly GraphNode[]): Lineage[] {
  return [...Map.groupBy(graph, ({ image }) => image)].map(([image, nodes]) => ({
    image,
    parents: unique(
      nodes.flatMap(({ parents }) => parents).sort((a, b) => Number(b.isBase) - Number(a.isBase)).map((edge) =>
        edge.image
      ),
    ),
  }));
}

/** Draws the graph as a tree. An image with several parents stands under each, and its children under the first. */
export function graphTree(lineages: readonly Lineage[]): string {
  const children = Map.groupBy(
    lineages.flatMap((child) => child.parents.map((parent) => ({ parent, child }))),
    ({ parent }) => parent,
  );
  const draw = (image: string, indent: string): string[] =>
    (children.get(image) ?? []).flatMap(({ child }, index, all) => {
      const [branch, below] = index === all.length - 1 ? ["└── ", "    "] : ["├── ", "│   "];
      const isHome = child.parents[0] === image;
      const line = `${indent}${branch}${plainText(child.image)}${
        isHome ? "" : ` (see under ${plainText(child.parents[0]!)})`
      }`;
      return [line, ...isHome ? draw(child.image, indent + below) : []];
    });
  const made = new Set(lineages.filter(({ parents }) => parents.length > 0).map(({ image }) => image));
  const roots = unique(lineages.flatMap(({ image, parents }) => [...parents, image])).filter((image) =>
    !made.has(image)
  );
  return roots.flatMap((root) => [plainText(root), ...draw(root, "")]).join("\n");
}

/** The graph as a Mermaid flowchart. */
export function graphMermaid(lineages: readonly Lineage[]): string {
  const ids = new Map(
    unique(lineages.flatMap(({ image, parents }) => [...parents, image])).map((image, index) => [image, `n${index}`]),
  );
  const label = (image: string): string =>
    plainText(image).replace(/[^\w.:/@ -]/gu, (char) => `#${char.codePointAt(0)};`);
  return [
    "flowchart LR",
    ...[...ids].map(([image, id]) => `  ${id}["${label(image)}"]`),
    ...lineages.flatMap(({ image, parents }) => parents.map((parent) => `  ${ids.get(parent)} --> ${ids.get(image)}`)),
  ].join("\n");
}
