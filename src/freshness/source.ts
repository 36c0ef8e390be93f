import { join, normalize } from "node:path";
import { Failure } from "../core/errors.ts";
import { writeFile } from "../core/files.ts";
import { MASK } from "../core/secrets.ts";
import { hasGivenValues } from "../inventory/given_args.ts";
import type { BuildRecord } from "../plan/build_record.ts";
import { labelOf } from "../plan/labels.ts";
import { makePlan, type Target } from "../plan/plan.ts";
import { affecting, type BuildInputs, effectiveArguments, fingerprint, inputsOf } from "../project/inputs.ts";
import { CONFIG_FILES } from "../project/locate.ts";
import { loadProject } from "../project/project.ts";
import { changesSince, textAtCommit } from "../tools/git.ts";
import type { CheckInput, FreshnessCheck, Observation } from "./assessment.ts";

const SHOWN_FILES = 3;
const FILES = "a file that the build uses";

function currentInputs({ plan, target, recipe }: CheckInput): BuildInputs {
  return inputsOf(plan.project.dir, target, recipe());
}

async function changedParts({ source, given }: BuildRecord, inputs: BuildInputs): Promise<string[]> {
  const now = await fingerprint({ ...inputs, given: given && inputs.given });
  return [
    now.containerfile !== source.containerfile && inputs.containerfile,
    now.arguments !== source.arguments && "a build argument",
    now.files !== source.files && FILES,
  ].filter((part) => typeof part === "string");
}

/** The parts of a built image's source that have changed, for a command that is not told its `--build-arg` values. */
export async function changedSinceBuild(
  record: BuildRecord,
  { dir, target }: { dir: string; target: Target },
): Promise<string[]> {
  const { given = [] } = record;
  const buildArgs = { ...target.buildArgs, ...Object.fromEntries(given.map((name) => [name, MASK])) };
  const inputs = inputsOf(dir, { ...target, buildArgs, givenArgs: given });
  const knowsFiles = !inputs.recipe.sources.some((source) => source.includes(MASK));
  return (await changedParts(record, inputs)).filter((part) => knowsFiles || part !== FILES);
}

async function byRecord(record: BuildRecord, inputs: BuildInputs): Promise<Observation[]> {
  const changed = await changedParts(record, inputs);
  const hasValues = changed.length > 0 || hasGivenValues(record, inputs);
  if (hasValues === undefined) {
    return [{
      message: `the value of --build-arg ${record.given?.join(", ")}, which only the machine that built it knows`,
      is: "unwatched",
    }];
  }
  return (hasValues ? changed : ["a build argument"]).map(hasChanged);
}

function hasChanged(part: string): Observation {
  return { message: `${part} has changed` };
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
  const inputs = currentInputs(input);
  const commit = labelOf(input.published.labels, "revision");
  if (!commit) throw new Failure("the published image does not say which commit it was built from");
  const changed = await changesSince(inputs.dir, commit);
  if (!changed) {
    throw new Failure(
      `the published image was built from the commit ${commit.slice(0, 12)}, which this clone lacks; fetch its history`,
    );
  }
  const containerfile = normalize(inputs.containerfile);
  const files = affecting(inputs, changed);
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
  return input.record ? await byRecord(input.record, currentInputs(input)) : (await byRevision(input)).map(hasChanged);
};
