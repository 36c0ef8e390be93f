import { log } from "../../core/log.ts";
import { appjailBundle } from "../../generate/appjail.ts";
import { documentedSubject } from "../../generate/files.ts";
import { compareFiles, writeGenerated } from "../../generate/write.ts";
import { resolveRegistry } from "../../project/registry.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { currentProject } from "../project.ts";

/** `dbuild appjail-bundle` */
export async function run(args: Args): Promise<void> {
  const project = currentProject();
  if (project.metadata.appjail?.enabled === false) return log.info("nothing is written: x-daemonless.appjail is false");
  const subject = documentedSubject(project, await resolveRegistry(project.dir, args.value(FLAGS.registry)));
  const bundle = appjailBundle(subject, {
    dir: args.value(FLAGS.out) ?? "appjail",
    imageRef: args.value(FLAGS.imageRef),
  });
  writeGenerated(compareFiles(bundle, { dir: project.dir, force: args.has(FLAGS.forceWrite) }), project.dir);
}
