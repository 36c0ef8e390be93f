import { join, normalize } from "node:path";
import { Failure } from "../core/errors.ts";
import { writeFile } from "../core/files.ts";
import type { BuildRecord } from "../plan/build_record.ts";
import { labelOf } from "../plan/labels.ts";
import { makePlan, type Target } from "../plan/plan.ts";
import { type BuildInputs, effectiveArguments, fingerprint, ignoreFileOf, readsFile } from "../project/inputs.ts";
import { CONFIG_FILES } from "../project/locate.ts";
import { loadProject } from "../project/project.ts";
import { changesSince, textAtCommit } from "../tools/git.ts";
import type { CheckInput, FreshnessCheck } from "./assessment.ts";

const SHOWN_FILES = 3;

function inputsOf({ plan, target, recipe }: CheckInput): BuildInputs {
  return {
    dir: plan.project.dir,
    containerfile: target.variant.containerfile,
    recipe: recipe(),
    args: target.buildArgs,
  };
}

/** The parts of the source that differ from what a build recorded. */
export async function changedSince({ source }: BuildRecord, inputs: BuildInputs): Promise<string[]> {
  const now = await fingerprint(inputs);
  return [
    now.containerfile !== source.containerfile && inputs.containerfile,
    now.arguments !== source.arguments && "a build argument",
    now.files !== source.files && "a file that the build uses",
  ].filter((part) => typeof part === "string");
}

/** The target as the config of an earlier commit had it. */
async function targetAt(commit: string, { plan, target, published }: CheckInput): Promise<Target | undefined> {
  const { project: { dir, name, variants }, registry } = plan;
  const copy = join(published.client.session.workspace.folder("commit"), name);
  for (
    const file of variants.map(({ containerfile }) => normalize(containerfile)).filter((file) =>
      !/^(\.\.|\/)/.test(file)
    )
  ) {
    writeFile(join(copy, file), "");
  }
  for (const path of CONFIG_FILES) {
    const text = await textAtCommit(dir, { commit, path });
    if (text !== undefined) writeFile(join(copy, path), text);
  }
  const { targets } = makePlan(loadProject(copy), { registry, variants: [], architectures: [target.arch] });
  return targets.find(({ variant }) => variant.tag === target.variant.tag);
}

/** For an image of another tool or an older release, whose revision label is all that tells its source. */
async function byRevision(input: CheckInput): Promise<string[]> {
  const inputs = inputsOf(input);
  const commit = labelOf(input.published.labels, "revision");
  if (!commit) throw new Failure("the published image does not say which commit it was built from");
  const changed = await changesSince(inputs.dir, commit);
  if (!changed) {
    throw new Failure(
      `the published image was built from the commit ${commit.slice(0, 12)}, which this clone lacks; fetch its history`,
    );
  }
  const containerfile = normalize(inputs.containerfile);
  const isRead = readsFile(inputs);
  const own = [containerfile, ignoreFileOf(inputs.dir, containerfile)];
  const files = changed.filter((path) => own.includes(path) || isRead(path));
  const before = changed.some((path) => CONFIG_FILES.includes(path)) ? await targetAt(commit, input) : input.target;
  const argumentsOf = (args: BuildInputs["args"]): string => JSON.stringify(effectiveArguments({ ...inputs, args }));
  const isSame = before && normalize(before.variant.containerfile) === containerfile &&
    argumentsOf(before.buildArgs) === argumentsOf(inputs.args);
  return [
    ...files.length > SHOWN_FILES ? [`${files[0]}, with ${files.length - 1} other files,`] : files,
    ...isSame ? [] : ["the variant's Containerfile or a build argument"],
  ];
}

/** Whether the Containerfile, its arguments or a file that it uses has changed. */
export const checkSource: FreshnessCheck = async (input) => {
  const changed = await (input.record ? changedSince(input.record, inputsOf(input)) : byRevision(input));
  return changed.map((part) => ({ message: `${part} has changed` }));
};
