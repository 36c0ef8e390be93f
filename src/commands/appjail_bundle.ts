import { Failure } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { appjailBundle, missingTemplates } from "../generate/appjail.ts";
import { whyNoBundle } from "../generate/director.ts";
import { templateInput } from "../generate/files.ts";
import { compareFiles, writeGenerated } from "../generate/write.ts";
import { loadProject } from "../project/project.ts";
import { placeOf } from "../project/registry.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";

/** `dbuild appjail-bundle` */
export async function run(args: Args): Promise<void> {
  const project = loadProject(Deno.cwd(), { strict: true });
  project.warnings.forEach(log.warn);
  if (project.metadata.appjail?.enabled === false) return log.info("nothing is written: x-daemonless.appjail is false");
  const obstacle = whyNoBundle(project);
  if (obstacle) throw new Failure(obstacle);
  missingTemplates(project).forEach(log.warn);
  const subject = templateInput(project, await placeOf(project, args.value(FLAGS.registry)));
  const bundle = appjailBundle(subject, {
    dir: args.value(FLAGS.out) ?? "appjail",
    imageRef: args.value(FLAGS.imageRef),
  });
  writeGenerated(compareFiles(bundle, { dir: project.dir, force: args.has(FLAGS.forceWrite) }), project);
}
