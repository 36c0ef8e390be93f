import { isIP } from "node:net";
import { claimVolumes, removeVolumes, runningApp } from "../dev/claims.ts";
import { Launcher, runInImage } from "../dev/launcher.ts";
import { volumePrefix } from "../dev/names.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { CommandExited, Failure, UsageError } from "../core/errors.ts";
import { log, print } from "../core/log.ts";
import { narrowed, type Plan } from "../plan/plan.ts";
import { planAt } from "../fleet/projects.ts";
import { buildableOn, type ProjectRun } from "../pipeline/run.ts";
import { findSubjects } from "../pipeline/testing.ts";
import { watchAndRun } from "../dev/watching.ts";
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

function checkProject({ plan: { project }, hosts }: ProjectRun, args: Args): void {
  const remote = hosts.engines.find(({ connection }) => connection);
  if (remote) throw new Failure(`run works with this machine's podman, and not with ${remote.name}`);
  const unfit = project.cit.compose
    ? [FLAGS.shell, FLAGS.listen].find((flag) => args.has(flag))
    : project.cit.mode === "command" && args.has(FLAGS.watch) && FLAGS.watch;
  if (unfit) throw new Failure(`--${unfit.name} needs one long-running container, which this project does not have`);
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
  const { project, targets } = run.plan;
  const variant = targets[0]?.variant;
  const volumes = { engine: run.hosts.engines[0]!, prefix: volumePrefix({ project, variant }) };
  if (args.has(FLAGS.fresh)) await removeVolumes(volumes);
  const other = await runningApp(volumes);
  if (other && args.has(FLAGS.shell)) return passOn(await other.execAttached(SHELL));
  if (other && args.operands.length === 0) {
    throw new Failure("another dbuild run has started this variant; stop it, or enter it with dbuild run --shell");
  }
  const isCommand = args.operands.length > 0 || project.cit.mode === "command";
  // Each stack has volumes of its own.
  using _claim = claimVolumes(volumes, { isForApp: !isCommand && !project.cit.compose });
  const build = buildOptions(args, { fresh: false });
  const launcher = new Launcher(args.value(FLAGS.listen) ?? "127.0.0.1");
  if (args.has(FLAGS.watch)) {
    // Another default variant would have volumes that this run has not claimed.
    const selection = { ...selectionOf(args), variants: variant ? [variant.tag] : [] };
    const replan = async (): Promise<Plan> => {
      const plan = await planAt(Deno.cwd(), selection);
      return withOneVariant(buildableOn(run, { plan, arch: selection.arch }));
    };
    return await watchAndRun(run, { launcher, build, replan });
  }
  const subject = (await findSubjects(run, build))[0]!;
  if (isCommand) {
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
