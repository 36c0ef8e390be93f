import { documentedSubject, generatedFiles } from "../../generate/files.ts";
import { checkGenerated, compareFiles, writeGenerated } from "../../generate/write.ts";
import { resolveRegistry } from "../../project/registry.ts";
import type { Args } from "../args.ts";
import { FLAGS } from "../flags.ts";
import { currentProject } from "../project.ts";

/** `dbuild generate` */
export async function run(args: Args): Promise<void> {
  const project = currentProject();
  const subject = documentedSubject(project, await resolveRegistry(project.dir, args.value(FLAGS.registry)));
  const files = compareFiles(generatedFiles(subject), { dir: project.dir, force: args.has(FLAGS.forceWrite) });
  if (args.has(FLAGS.check)) checkGenerated(files);
  else writeGenerated(files, project.dir);
}
