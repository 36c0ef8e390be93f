import { join, normalize } from "node:path";
import { allFinished } from "../core/concurrency.ts";
import { Failure } from "../core/errors.ts";
import { stat, writeFile } from "../core/files.ts";
import { MASK } from "../core/secrets.ts";
import { unique } from "../core/text.ts";
import { hasGivenValues } from "../inventory/given_args.ts";
import { flawsOfFileHash, recordedSource } from "../migrations/records.ts";
import type { BuildRecord } from "../plan/build_record.ts";
import { labelOf } from "../core/labels.ts";
import { makePlan, type Target } from "../plan/plan.ts";
import { type BuildHost, readContainerfile, withSources } from "../project/containerfile.ts";
import { type FileHashes, fingerprint, hashApart, hashFiles } from "../project/fingerprint.ts";
import { affecting, type BuildInputs, effectiveArguments, inputsOf, sourcesOf } from "../project/inputs.ts";
import { CONFIG_FILES } from "../project/locate.ts";
import { loadProject } from "../project/project.ts";
import { changeTimes, sourceEntries, type SourceEntry } from "../project/sources.ts";
import { changesSince, isIgnored, textAtCommit } from "../tools/git.ts";
import { allParts, type CheckInput, type Observation } from "./assessment.ts";

const SHOWN_FILES = 3;
const FILES = "a file that the build uses";

function hasChanged(part: string): Observation {
  return { message: `${part} has changed` };
}

function isAbsent(path: string): Observation {
  return { message: `${path}, which git ignores and this checkout lacks`, is: "unwatched" };
}

function isMisnamed({ path }: SourceEntry): Observation {
  return { message: `${path}, whose name is not UTF-8`, is: "unwatched" };
}

function listed(files: readonly string[]): readonly string[] {
  return files.length > SHOWN_FILES ? [`${files[0]}, with ${files.length - 1} other files,`] : files;
}

/** The sources that an earlier job would have to make. */
async function absentSources(inputs: BuildInputs): Promise<string[]> {
  const roots = unique(sourcesOf(inputs).map((source) => source.replace(/\/[^/]*[*?[].*/s, "")));
  const absent = roots.filter((path) => !stat(join(inputs.dir, path)));
  const ignored = await allFinished(absent.map((path) => isIgnored(inputs.dir, path)));
  return absent.filter((_, index) => ignored[index]);
}

/** The files that git says have changed since the published image's commit; undefined if it cannot tell. */
async function changedFiles({ published }: CheckInput, inputs: BuildInputs): Promise<string[] | undefined> {
  const changed = await changesSince(inputs.dir, labelOf(published.labels, "revision") ?? "");
  return changed && affecting(inputs, changed).filter((path) => path !== normalize(inputs.containerfile));
}

/** Whether no file or folder of the source was written after the image was built. */
function isUntouched({ published }: CheckInput, inputs: BuildInputs): boolean {
  const built = Date.parse(published.config.created ?? "");
  return changeTimes(inputs).every(([, ms]) => Math.floor(ms / 1000) * 1000 <= built);
}

/** Says which files have changed, once their hash differs from the record's. */
async function explainFiles(
  input: CheckInput,
  { record, inputs, files }: { record: BuildRecord; inputs: BuildInputs; files: FileHashes },
): Promise<Observation[]> {
  const { ignored } = record;
  const now = ignored && hashApart(files, Object.keys(ignored.paths));
  if (ignored && now?.rest === ignored.rest) {
    return Object.entries(ignored.paths).filter(([path, hash]) => now.paths[path] !== hash)
      .map(([path]) => now.paths[path] ? hasChanged(path) : isAbsent(path));
  }
  const changed = await changedFiles(input, inputs);
  if (changed?.length) return listed(changed).map(hasChanged);
  const { includesIgnoredFiles, isOfOtherFiles } = flawsOfFileHash(record, inputs);
  const absent = includesIgnoredFiles ? await absentSources(inputs) : [];
  if (!isOfOtherFiles && absent.length === 0) return [hasChanged(FILES)];
  if (changed || (absent.length === 0 && isUntouched(input, inputs))) return absent.map(isAbsent);
  throw new Failure(
    "the record of an older dbuild does not cover all of this source, and git cannot tell what has changed",
  );
}

/** How some inputs differ from a record. The files' hashes come back only if they differ. */
async function compare(
  record: BuildRecord,
  inputs: BuildInputs,
  entries?: SourceEntry[],
): Promise<{ parts: string[]; files?: FileHashes }> {
  const files = await hashFiles(inputs, entries);
  const [then, now] = [recordedSource(record, inputs), await fingerprint(inputs, files)];
  const parts = [
    now.containerfile !== then.containerfile && inputs.containerfile,
    now.arguments !== then.arguments && "a build argument",
  ].filter((part) => typeof part === "string");
  return { parts, files: now.files === then.files ? undefined : files };
}

/** The parts of a built image's source that have changed, for a command that is not told its `--build-arg` values. */
export async function changedSinceBuild(
  record: BuildRecord,
  { dir, target, host }: { dir: string; target: Target; host: BuildHost },
): Promise<string[]> {
  const { given = [] } = record;
  const masked = {
    ...target,
    givenArgs: given,
    upstreamVersion: record.upstream,
    buildArgs: { ...target.buildArgs, ...Object.fromEntries(given.map((name) => [name, MASK])) },
  };
  const inputs = inputsOf(dir, masked, withSources(readContainerfile(dir, masked, host), record.triggered));
  const { parts, files } = await compare(record, inputs);
  const knowsFiles = !inputs.parsed.sources.some((source) => source.includes(MASK));
  return files && knowsFiles ? [...parts, FILES] : parts;
}

async function byRecord(input: CheckInput & { record: BuildRecord }, inputs: BuildInputs): Promise<Observation[]> {
  const { record } = input;
  const entries = sourceEntries(inputs);
  const { parts, files } = await compare(record, inputs, entries);
  const changed = [...parts.map(hasChanged), ...entries.filter(({ isUnreadable }) => isUnreadable).map(isMisnamed)];
  if (files) changed.push(...await allParts([explainFiles(input, { record, inputs, files })]));
  const hasValues = changed.some(({ is }) => !is) || hasGivenValues(record, inputs);
  if (hasValues !== undefined) return hasValues ? changed : [...changed, hasChanged("a build argument")];
  const message = `the value of --build-arg ${record.given?.join(", ")}, which only the machine that built it knows`;
  return [...changed, { message, is: "unwatched" }];
}

/** The target as the config of an earlier commit had it. */
async function targetAt(commit: string, { plan, target, published }: CheckInput): Promise<Target | undefined> {
  const { project: { dir, name, variants }, registry } = plan;
  const copy = join(published.client.session.workspace.folder("commit"), name);
  const containerfiles = variants.map(({ containerfile }) => normalize(containerfile));
  for (const file of containerfiles) if (!/^(\.\.|\/)/.test(file)) writeFile(join(copy, file), "");
  for (const path of CONFIG_FILES) {
    const text = await textAtCommit(dir, { commit, path });
    if (text !== undefined) writeFile(join(copy, path), text);
  }
  const { targets } = makePlan(loadProject(copy), { registry, variants: [], architectures: [target.arch] });
  return targets.find(({ variant }) => variant.tag === target.variant.tag);
}

/** For an image of another tool or an older release, whose revision label is all that tells its source. */
async function byRevision(input: CheckInput, inputs: BuildInputs): Promise<Observation[]> {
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
  const parts = [...listed(files), ...isSame ? [] : ["the variant's Containerfile or a build argument"]];
  return [...parts.map(hasChanged), ...(await absentSources(inputs)).map(isAbsent)];
}

/** Whether the Containerfile, its arguments or a file that it uses has changed. */
export async function checkSource(input: CheckInput): Promise<Observation[]> {
  const { plan, target, record, parsed } = input;
  const inputs = inputsOf(plan.project.dir, target, withSources(parsed(), record?.triggered));
  const unread = inputs.parsed.sources.find((source) => source.includes("${"));
  if (unread) throw new Failure(`dbuild cannot work out which files ${unread} names`);
  const found = record ? byRecord({ ...input, record }, inputs) : byRevision(input, inputs);
  return record?.split?.most === plan.project.splitLayers
    ? await found
    : [...await allParts([found]), hasChanged("build.split_layers")];
}
