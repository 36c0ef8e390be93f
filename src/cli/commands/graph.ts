import { print, toJson } from "../../core/log.ts";
import { writeStdout } from "../../core/terminal.ts";
import { failIfAny, graphOf } from "../../pipeline/fleet/members.ts";
import { checkAcyclic } from "../../plan/graph.ts";
import { graphMermaid, graphTree, lineagesOf } from "../../report/graph.ts";
import { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { fleetFor, unreadable } from "../fleet.ts";

/** `dbuild graph` */
export async function run(args: Args): Promise<void> {
  const fleet = await fleetFor(args);
  const graph = graphOf(fleet.members.map(({ plan }) => plan));
  checkAcyclic(graph);
  const images = lineagesOf(graph);
  const format = args.value(FLAGS.graphFormat);
  if (format === "json") writeStdout(toJson({ images, ...unreadable(fleet) }));
  else print((format === "mermaid" ? graphMermaid : graphTree)(images));
  failIfAny(fleet.broken);
}
