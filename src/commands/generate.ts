import { log } from "../core/log.ts";
import { counted } from "../core/text.ts";
import { missingTemplates } from "../generate/appjail.ts";
import { whyNoBundle } from "../generate/director.ts";
import { generatedFiles, staleContainerfiles, templateInput } from "../generate/files.ts";
import { checkGenerated, compareFiles, writeGenerated } from "../generate/write.ts";
import { failIfAny, findFolders, forEachFolder } from "../fleet/projects.ts";
import { loadProject } from "../project/project.ts";
import { placeOf } from "../project/registry.ts";
import { isOn } from "../project/schema/metadata.ts";
import { type Said, sharedBlocks } from "../report/shared.ts";
import { logBlocks } from "../report/terminal.ts";
import type { Args } from "../cli/args.ts";
import { FLAGS } from "../cli/flags.ts";
import { selectionOf } from "./shared/selection.ts";

async function generate(
  args: Args,
  { dir, prefix, onStale }: { dir: string; prefix: string; onStale?(path: string): void },
): Promise<void> {
  const project = loadProject(dir, { asGenerated: true });
  const place = await placeOf(project, args.value(FLAGS.registry));
  project.warnings.forEach(log.warn);
  const input = templateInput(project, place);
  const files = compareFiles(await generatedFiles(input), { dir, force: args.has(FLAGS.forceWrite) });
  const obstacle = isOn(project.metadata.appjail) && whyNoBundle(project);
  if (obstacle) log.warn(obstacle);
  missingTemplates(project).forEach(log.warn);
  for (const { path, state } of files) if (state === "stale") onStale?.(path);
  if (!args.has(FLAGS.check)) return writeGenerated(files, { dir, prefix });
  const skipped = files.filter(({ path, state }) => state === "hand-written" && path.startsWith("Containerfile"));
  const differing = await staleContainerfiles(input, skipped.map(({ path }) => path));
  for (const { file } of differing) onStale?.(file);
  checkGenerated(files, { prefix, differing });
}

/** `dbuild generate` */
export async function run(args: Args): Promise<void> {
  if (!args.has(FLAGS.projects)) return await generate(args, { dir: Deno.cwd(), prefix: "" });
  const folders = findFolders(selectionOf(args));
  const stale: Said[] = [];
  const { broken } = await forEachFolder(
    folders,
    ({ path, dir, name: project }) =>
      generate(args, {
        dir: path,
        prefix: `${dir}/`,
        onStale: (file) => stale.push({ project, text: `${file} is out of date` }),
      }),
  );
  if (args.has(FLAGS.check)) {
    const text = `${counted(folders.length, "project")}: ${folders.length - broken.length} up to date`;
    logBlocks([...sharedBlocks(stale), { text }], { needsAttention: broken.length > 0 });
  }
  failIfAny(broken, "failed");
}
