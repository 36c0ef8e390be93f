// What has changed since the published image. It only goes into reports.

import { recordFile } from "../cit/visual/record.ts";
import { Failure, ignoreFailure, reasonOf } from "../core/errors.ts";
import { log } from "../core/log.ts";
import { abortable, until } from "../core/poll.ts";
import { compareImages, type Difference } from "../diff/compare.ts";
import { describePublished, type Description } from "../inventory/description.ts";
import { publishedImage } from "../inventory/lookup.ts";
import { knownContents } from "../inventory/published.ts";
import { describeBuilt } from "../inventory/targets.ts";
import type { Project } from "../project/project.ts";
import { baselinePlaces, findBaseline } from "../project/test_files.ts";
import type { Review } from "../report/outcome.ts";
import { changesSince, textAtCommit } from "../tools/git.ts";
import type { ProjectRun } from "./run.ts";

/** How long a registry may take over what only goes into a report. */
const REPORT_ONLY_MS = 10_000;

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

/** Compares with the published image as far as that goes without fetching it. It never fails the run. */
async function compare(run: ProjectRun, { built, description, advisories }: Review): Promise<Difference | undefined> {
  if (!description) return undefined;
  const { plan, session: { signal }, skips } = run;
  const read = async (): Promise<{ before?: Description }> => {
    const published = await publishedImage({ ...run, target: built.target });
    return {
      before: published &&
        { ...describePublished(description.image, published), contents: await knownContents(published) },
    };
  };
  try {
    const found = await until(
      { deadline: performance.now() + REPORT_ONLY_MS, signal },
      (limit) => abortable(read(), limit),
    );
    if (!found) throw new Failure(`the registry took more than ${REPORT_ONLY_MS / 1000} s`);
    const applications = found.before?.contents?.application && !skips.sbom;
    const after = applications ? await describeBuilt(built, { plan, applications }) : description;
    return compareImages({ ...found, after }, advisories);
  } catch (error) {
    ignoreFailure(error);
    log.info(`${built.target.label} is not compared with the published image: ${reasonOf(error)}`);
  }
}

/** A review with what has changed in the image, and in its baseline. */
export async function withChanges(run: ProjectRun, review: Review): Promise<Review> {
  const difference = await compare(run, review);
  const [{ joins, tag }, commit] = [review.built.target.variant, difference?.before?.revision];
  const ofBaseline = commit ? await baselineChanges(run.plan.project, { tag: joins ?? tag, commit }) : [];
  return { ...review, difference, baselineChanges: ofBaseline };
}
