// Says in one line how a release differs from the one before it.
import { ignoreFailure } from "../../core/errors.ts";
import { labelOf } from "../../core/labels.ts";
import { counted, shortened, unique } from "../../core/text.ts";
import { changedSources } from "../../diff/compare.ts";
import { type BuildRecord, buildRecordOf, type UsedParent } from "../../plan/build_record.ts";
import { isSameSource, originOf } from "../../plan/origin.ts";
import type { Plan, Target } from "../../plan/plan.ts";
import { affecting, inputsOf } from "../../project/inputs.ts";
import { parseReference, remoteName } from "../../project/names.ts";
import { hostOf } from "../../registry/credentials.ts";
import type { Registries } from "../../registry/registries.ts";
import { type PublishedImage, Snapshot } from "../../registry/snapshot.ts";
import { commitsBetween, subjectOf } from "../../tools/git.ts";
import { previousTag, usableHistory } from "./records.ts";

const SHOWN_PACKAGES = 4;
const SHOWN_COMMITS = 3;
const LONGEST_SUBJECT = 72;

interface Sides<T> {
  readonly before: T;
  readonly after: T;
}

/** Where a release's commits and parents can be looked up. */
interface Sources {
  readonly plan: Plan;
  readonly target?: Target;
  readonly registries: Registries;
}

function upTo(limit: number, items: readonly string[], noun: string): string[] {
  return items.length > limit ? [...items.slice(0, limit), counted(items.length - limit, `more ${noun}`)] : [...items];
}

function versionChange({ before, after }: Sides<PublishedImage>): string[] {
  const [from, to] = [before, after].map(({ version }) => version ?? "none");
  return from === to ? [] : [`version ${from} → ${to}`];
}

function packageChanges({ before, after }: Partial<Sides<BuildRecord>>): string[] {
  if (!before?.packages || !after?.packages) return [];
  const old = new Map(before.packages.installed.map(([name, version]) => [name, version]));
  const now = new Map(after.packages.installed.map(([name, version]) => [name, version]));
  const changes = unique([...old.keys(), ...now.keys()]).filter((name) => old.get(name) !== now.get(name))
    .map((name) => `${name} ${old.get(name) ?? "none"} → ${now.get(name) ?? "none"}`);
  return upTo(SHOWN_PACKAGES, changes, "package");
}

/** The commits that have changed the image's source or the config, newest first, as far as the clone has them. */
async function commitSubjects({ before, after }: Sides<PublishedImage>, { plan, target }: Sources): Promise<string[]> {
  const { dir, configFile } = plan.project;
  const [from, to] = [before, after].map(({ labels }) => labelOf(labels, "revision"));
  if (!target || !from || !to || from === to) return [];
  const quoted = (subject: string): string => `"${shortened(subject, LONGEST_SUBJECT)}"`;
  const commits = await commitsBetween(dir, [from, to]);
  // A shallow clone lacks the older commit, and a rollback goes the other way.
  if (!commits?.length) {
    const subject = await subjectOf(dir, to);
    return subject ? [`source as of ${quoted(subject)}`] : [];
  }
  const inputs = inputsOf(dir, target);
  const own = commits.filter(({ paths }) =>
    affecting(inputs, paths).length > 0 || paths.some((path) => path === configFile?.file)
  );
  return upTo(SHOWN_COMMITS, own.map(({ subject }) => quoted(subject)), "commit");
}

/**
 * What has changed in a parent: as its own history tells, or else as its two images do. Only the project's own registry
 * is asked, so that no other host can hold up a release.
 */
async function parentChanges(
  { before, after }: Sides<UsedParent>,
  { plan, target, registries }: Sources,
): Promise<string[]> {
  const remote = remoteName(after.reference);
  if (!target || !remote || hostOf(remote.repository) !== hostOf(plan.repository)) return [];
  const { arch } = target;
  const snapshot = new Snapshot(registries.client(remote.repository, plan.registry));
  // A parent that was built in the same run as its child is recorded without a digest.
  const find = async ({ id, digest }: UsedParent, places: readonly string[]): Promise<PublishedImage | undefined> => {
    for (const place of digest ? [digest, ...places] : places) {
      const image = await snapshot.image(place, arch);
      if (image?.manifest.config?.digest === id) return image;
    }
  };
  const now = await find(after, [remote.at, `${remote.at}-${arch}`]);
  if (!now) return [];
  const owner = { variant: labelOf(now.labels, "variant") ?? remote.at, arch };
  const history = await usableHistory(snapshot, owner);
  const digests = history.map(({ digest }) => digest);
  const old = await find(before, [previousTag(owner), ...digests]);
  if (!old) return [];
  const start = digests.indexOf(now.manifest.digest);
  const end = digests.indexOf(old.manifest.digest, start);
  if (start >= 0 && end > start) return history.slice(start, end).map(({ changes }) => changes).filter(Boolean);
  const { name } = parseReference(after.reference);
  return [
    ...versionChange({ before: old, after: now }),
    ...packageChanges({ before: buildRecordOf(name, old), after: buildRecordOf(name, now) }),
  ];
}

async function describeParent(after: UsedParent, earlier: readonly UsedParent[], sources: Sources): Promise<string> {
  const short = ({ reference }: UsedParent): string => reference.replace(/^.*\//, "");
  const before = earlier.find(({ reference }) => reference === after.reference);
  if (!before) {
    const base = after.layers === undefined ? undefined : earlier.find(({ layers }) => layers !== undefined);
    return base ? `${short(base)} → ${short(after)}` : `${short(after)} added`;
  }
  const changes = await parentChanges({ before, after }, sources).catch(ignoreFailure);
  return changes?.length ? `${short(after)} (${changes.join(", ")})` : `another build of ${short(after)}`;
}

/** How an image differs from the one before it. What cannot be looked up is said in general words. */
export async function summariseChanges(images: Sides<PublishedImage>, sources: Sources): Promise<string> {
  const { name } = sources.plan.project;
  const [before, after] = [images.before, images.after].map((image) => buildRecordOf(name, image));
  if (!before || !after) return versionChange(images).join();
  const describeSource = async (): Promise<string[]> => {
    if (isSameSource(originOf(name, images.before), originOf(name, images.after))) return [];
    const subjects = await commitSubjects(images, sources).catch(ignoreFailure);
    if (subjects?.length) return [...after.uncommitted ? ["uncommitted changes"] : [], ...subjects];
    return changedSources([before.source, after.source]).map((part) => `changes to ${part}`);
  };
  const parents = after.parents.filter(({ id }) => !before.parents.some((parent) => parent.id === id));
  return [
    ...versionChange(images),
    ...await describeSource(),
    ...packageChanges({ before, after }),
    ...await Promise.all(parents.map((parent) => describeParent(parent, before.parents, sources))),
  ].join(", ");
}
