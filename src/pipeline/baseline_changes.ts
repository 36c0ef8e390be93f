import { recordFile } from "../cit/visual/record.ts";
import type { Project } from "../project/project.ts";
import { baselinePlaces, findBaseline } from "../project/test_files.ts";
import { changesSince, textAtCommit } from "../tools/git.ts";

/** What has become of a variant's baseline since the published image's commit. A page passes against any picture of itself. */
export async function baselineChanges(
  project: Project,
  { tag, commit }: { tag: string; commit: string },
): Promise<string[]> {
  const { dir } = project;
  const [places, used] = [baselinePlaces(tag), findBaseline(project, tag)];
  const changed = await changesSince(dir, commit);
  if (!changed) {
    return used ? ["The baseline may have been replaced: this clone lacks the published image's commit."] : [];
  }
  // The places after the one in use play no part.
  const files = (used ? places.slice(0, places.indexOf(used) + 1) : places)
    .flatMap((file) => [file, recordFile(file)]).filter((file) => changed.includes(file));
  if (files.length === 0) return [];
  const verb = !used ? "removed" : await textAtCommit(dir, { commit, path: used }) === undefined ? "added" : "replaced";
  return [`The baseline was ${verb} since the published image, so look at the page yourself: ${files.join(", ")}`];
}
