import { writeOutputs } from "../../ci/github.ts";
import { toJson } from "../../core/log.ts";
import { writeStdout } from "../../core/terminal.ts";
import { chooseOutdated } from "../../pipeline/fleet/choose.ts";
import { failIfAny, graphOf, withVariants } from "../../pipeline/fleet/members.ts";
import { checkAcyclic, inWaves, keyOf } from "../../plan/graph.ts";
import { githubEntry, matrixEntry } from "../../plan/matrix.ts";
import { narrowed } from "../../plan/plan.ts";
import { printBlocks } from "../../report/terminal.ts";
import { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { fleetFor, withSession } from "../fleet.ts";
import { architecturesIn, chosenTargets } from "../project.ts";

/** `dbuild detect --projects`: the targets in waves, each of which is built only from earlier ones. */
export async function detectFleet(args: Args, signal: AbortSignal): Promise<void> {
  const fleet = await fleetFor(args);
  const graph = graphOf(fleet.members.map(({ plan }) => plan));
  checkAcyclic(graph);
  const without = architecturesIn(args, FLAGS.withoutArch);
  const members = withVariants(fleet, chosenTargets(args).variants)
    .map((member) => ({
      ...member,
      plan: narrowed(member.plan, member.plan.targets.filter(({ arch }) => !without.includes(arch))),
    }));
  const choice = args.has(FLAGS.ifOutdated)
    ? await withSession(signal, (session) => chooseOutdated(members, { graph, reach: { session } }))
    : undefined;
  const owners = new Map(
    members.flatMap((member) => member.plan.targets.map((target) => [keyOf({ ...member, target }), member])),
  );
  const format = args.value(FLAGS.matrixFormat);
  const waves = inWaves(graph.filter((node) => owners.has(keyOf(node)) && (!choice || choice.has(keyOf(node))))).map((
    nodes,
    wave,
  ) => ({
    include: nodes.map((node) => {
      const { plan: { project }, target: { variant, arch }, image } = node;
      const { name, dir } = owners.get(keyOf(node))!;
      const entry = matrixEntry(variant, arch);
      return { project: name, dir, image, wave, ...format === "github" ? githubEntry(project, entry) : entry };
    }),
  }));
  const include = waves.flatMap((wave) => wave.include);
  if (format === "human") {
    printBlocks([{
      table: [
        ["Wave", "Image", "Architecture"],
        ...include.map(({ wave, image, arch }) => [String(wave), image, arch]),
      ],
    }]);
  } else writeStdout(toJson({ waves, include }));
  const numbered = Object.fromEntries(waves.map((matrix, wave) => [`wave_${wave}`, matrix]));
  if (format === "github") writeOutputs({ has_targets: include.length > 0, wave_count: waves.length, ...numbered });
  failIfAny(fleet.broken);
}
