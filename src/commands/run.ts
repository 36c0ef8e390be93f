import { isIP } from "node:net";
import { Launcher, runInImage } from "../dev/launcher.ts";
import { containerKind, usesVolume, volumePrefix } from "../dev/names.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { CommandExited, Failure, UsageError } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import { planProject } from "../pipeline/planning.ts";
import { narrowed, type Plan } from "../plan/plan.ts";
import { projectAt } from "../fleet/projects.ts";
import { buildableOn, type ProjectRun } from "../pipeline/run.ts";
import { findSubjects } from "../pipeline/testing.ts";
import { watchAndRun } from "../dev/watching.ts";
import { Container } from "../tools/podman/containers.ts";
import { findResources, removeResources } from "../tools/podman/leftovers.ts";
import { buildOptions, runFor } from "./shared/options.ts";
import { selectionOf } from "./shared/selection.ts";

const SHELL = ["/bin/sh"];

function checkUsage(args: Args): void {
  const ways = [args.has(FLAGS.shell), args.has(FLAGS.watch), args.operands.length > 0];
  if (ways.filter(Boolean).length > 1) throw new UsageError("give only one of --shell, --watch and a command");
  if (args.list(FLAGS.variant).length > 1) throw new UsageError("run starts one variant");
  const address = args.value(FLAGS.listen);
  if (address && !isIP(address)) throw new UsageError(`--listen is "${address}"; use an IP address, such as 0.0.0.0`);
}

/** A plan with only the variant that is named, or else the default one. */
function withOneVariant(plan: Plan): Plan {
  const variant = plan.variants.find((variant) => variant.default) ?? plan.variants[0];
  return narrowed(plan, plan.targets.filter((target) => target.variant === variant).slice(0, 1));
}

function checkProject({ plan: { project }, builders }: ProjectRun, args: Args): void {
  const remote = builders.engines.find(({ connection }) => connection);
  if (remote) throw new Failure(`run works with this machine's podman, and not with ${remote.name}`);
  const unfit = project.cit.compose
    ? [FLAGS.shell, FLAGS.listen].find((flag) => args.has(flag))
    : project.cit.mode === "command" && args.has(FLAGS.watch) && FLAGS.watch;
  if (unfit) throw new Failure(`--${unfit.name} needs one long-running container, which this project does not have`);
}

/** Empties the variant's volumes if that is asked for. Returns its app's container, if another `run` has one. */
async function earlierRun(
  { plan, builders }: ProjectRun,
  { fresh }: { fresh: boolean },
): Promise<Container | undefined> {
  const engine = builders.engines[0]!;
  const own = { project: plan.project, variant: plan.targets[0]?.variant };
  const resources = await findResources(engine, "dbuild-");
  const containers = resources.filter(({ kind }) => kind === "container").map(({ name }) => name);
  if (fresh) {
    const volumes = resources.filter(({ kind, name }) => kind === "volume" && name.startsWith(volumePrefix(own)));
    if (volumes.some(({ name }) => containers.some((container) => usesVolume(container, name)))) {
      throw new Failure("another dbuild run uses the volumes; stop it before --fresh");
    }
    await removeResources(engine, volumes);
  }
  const app = containers.find((name) => name.includes(containerKind(own, "app")));
  return app ? new Container(engine, app) : undefined;
}

function passOn(code: number): void {
  if (code !== 0) throw new CommandExited(code);
}

/** `dbuild run` */
export async function run(args: Args, signal: AbortSignal): Promise<void> {
  checkUsage(args);
  using opened = await runFor(args, { signal });
  const run = { ...opened, plan: withOneVariant(opened.plan) };
  checkProject(run, args);
  const other = await earlierRun(run, { fresh: args.has(FLAGS.fresh) });
  if (other && args.has(FLAGS.shell)) return passOn(await other.execAttached(SHELL));
  if (other && args.operands.length === 0) {
    throw new Failure("another dbuild run has started this variant; stop it, or enter it with dbuild run --shell");
  }
  const build = buildOptions(args, { fresh: false });
  const launcher = new Launcher(args.value(FLAGS.listen) ?? "127.0.0.1");
  if (args.has(FLAGS.watch)) {
    const selection = selectionOf(args);
    const replan = async (): Promise<Plan> => {
      const plan = await planProject(projectAt(Deno.cwd(), selection), selection);
      return withOneVariant(buildableOn(run, { plan, arch: selection.arch }));
    };
    return await watchAndRun(run, { launcher, build, replan });
  }
  const subject = (await findSubjects(run, build))[0]!;
  if (args.operands.length > 0 || subject.project.cit.mode === "command") {
    if (!subject.image) throw new Failure(`${subject.label} is a stack, and has no image to run a command in`);
    return passOn(await runInImage(subject, args.has(FLAGS.shell) ? SHELL : args.operands));
  }
  await using app = await launcher.launch(subject);
  app.addresses.forEach(print);
  if (args.has(FLAGS.shell)) return passOn(await app.container!.execAttached(SHELL));
  log.info(`${subject.label} has started; Ctrl-C stops it`);
  const trouble = await app.follow(log.relay, signal);
  if (trouble) throw new Failure(`${subject.label} ${trouble}`);
  log.info(`${subject.label} has ended`);
}
