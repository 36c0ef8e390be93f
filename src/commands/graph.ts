import { print } from "../core/log.ts";
import { checkHasImages, failIfAny, loadFleet, unreadableJson } from "../fleet/projects.ts";
import { containerfileOf } from "../pipeline/planning.ts";
import { checkAcyclic } from "../plan/graph.ts";
import { graphMermaid, graphTree, lineagesOf } from "../report/graph.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { printJson } from "../report/terminal.ts";
import { selectionOf } from "./shared/selection.ts";

/** `dbuild graph` */
export async function run(args: Args): Promise<void> {
  const fleet = await loadFleet(selectionOf(args));
  checkHasImages(fleet);
  const nodes = [...fleet.graph.nodes.values()];
  // A Containerfile that cannot be read must not pass for one without parents.
  nodes.forEach(containerfileOf);
  checkAcyclic(nodes);
  const images = lineagesOf(nodes);
  const format = args.value(FLAGS.graphFormat);
  if (format === "json") printJson({ images, ...unreadableJson(fleet) });
  else print((format === "mermaid" ? graphMermaid : graphTree)(images));
  failIfAny(fleet.broken);
}
