import { allFinished, Semaphore } from "../../core/concurrency.ts";
import { asFailure, Failure, Failures, problemsOf } from "../../core/errors.ts";
import { LiveRow } from "../../core/live_list.ts";
import { log } from "../../core/log.ts";
import { type Finished, ToolFailure } from "../../core/process.ts";
import { isInteractive } from "../../core/terminal.ts";
import type { Plan } from "../../plan/plan.ts";
import { isImmutable } from "../../registry/access.ts";
import { attach } from "../../registry/attachments.ts";
import type { RegistryClient } from "../../registry/client.ts";
import { hostOf } from "../../registry/credentials.ts";
import type { Registries } from "../../registry/registries.ts";
import { isRefusal } from "../../registry/skopeo_access.ts";
import { Snapshot } from "../../registry/snapshot.ts";
import { referenceTo } from "../../tools/skopeo.ts";
import type { Documents, DocumentWriter } from "../attest/documents.ts";
import { checkSignedTags } from "../attest/signed_tags.ts";
import { keepOutgoing, recordRelease, restorePrevious } from "../history/recording.ts";
import { type Artifact, isVersionTag } from "./artifacts.ts";
import type { Destinations } from "./destinations.ts";
import { contentOf, immutableTag, unsignedTags } from "./gaps.ts";
import type { WrittenTags } from "./written_tags.ts";

const COPIES_AT_ONCE = 8;

/** What one repository is to get. */
export interface RepositoryUpdate {
  readonly plan: Plan;
  readonly registries: Registries;
  readonly client: RegistryClient;
  /** The project's own repository, which is `client` itself unless this is the mirror. */
  readonly primary: RegistryClient;
  readonly artifacts: readonly Artifact[];
  readonly destinations: Destinations;
  readonly writer: DocumentWriter;
  readonly documents: Documents;
  readonly written: WrittenTags;
  /** Takes a last look at the repository, and gives the artifacts with the tags that may still move. */
  lastLook(snapshot: Snapshot): Promise<readonly Artifact[]>;
}

/** One step of publishing. Each can be repeated safely. If it fails for any artifact, no later step runs. */
type PublishStep = (update: RepositoryUpdate) => Promise<void>;

/**
 * Does something for each item, a few at a time. All of them finish, and every failure is reported.
 * An item waits for the first one that has any of its layers, so that no layer is sent twice.
 */
export async function forEach<T>(
  items: readonly T[],
  work: (item: T) => Promise<unknown>,
  layersOf: (item: T) => readonly string[] = () => [],
): Promise<void> {
  const slots = new Semaphore(COPIES_AT_ONCE);
  const senders = new Map<string, Promise<unknown>>();
  const outcomes = await allFinished(items.map((item) => {
    const earlier = Promise.allSettled(layersOf(item).map((layer) => senders.get(layer)));
    const outcome = earlier.then(() => slots.run(() => work(item))).catch(asFailure);
    for (const layer of layersOf(item)) if (!senders.has(layer)) senders.set(layer, outcome);
    return outcome;
  }));
  const problems = outcomes.flatMap((outcome) => outcome instanceof Failure ? problemsOf(outcome) : []);
  const distinct = new Map(problems.map((problem) => [problem.message, problem]));
  if (distinct.size > 0) throw new Failures([...distinct.values()]);
}

function expectSuccess(client: RegistryClient, { action, finished }: { action: string; finished: Finished }): void {
  if (finished.code === 0) return;
  const failure = new ToolFailure(action, finished);
  throw isRefusal(finished) ? client.explain(failure) : failure;
}

const storeLists: PublishStep = ({ client, artifacts }) =>
  forEach(artifacts.filter(({ arch }) => !arch), ({ manifest, label }) => client.store(manifest, { what: label }));

const copy: PublishStep = async ({ client, primary, artifacts }) => {
  const copyOne = async ({ manifest: { digest }, label }: Artifact): Promise<void> => {
    using row = isInteractive ? new LiveRow(label) : undefined;
    row?.show(`copying to ${hostOf(client.name)}`);
    const finished = await client.skopeo.copy({ from: primary.repository, to: client.repository, digest, at: digest });
    expectSuccess(client, { action: `write ${client.name}`, finished });
  };
  const layersOf = ({ manifest }: Artifact): string[] => manifest.layers?.map(({ digest }) => digest) ?? [];
  // A list brings its images along, and two copies of one image at once can fail. So the images go first.
  await forEach(artifacts.filter(({ arch }) => arch), copyOne, layersOf);
  await forEach(artifacts.filter(({ arch }) => !arch), copyOne);
};

/** One at a time: signing rewrites an image's list of signatures, so two at once would lose one. */
const sign: PublishStep = async ({ client, artifacts, destinations }) => {
  const signing = destinations.signer?.signing;
  if (!signing) return;
  for (const artifact of artifacts) {
    // GPG signatures may be read from another place than they are written to, so they are always made.
    const isKnown = signing.sigstoreKey && artifact.arch;
    const snapshot = new Snapshot(client);
    for (const tag of isKnown ? await unsignedTags(artifact, { snapshot, destinations }) : artifact.tags) {
      const finished = await client.skopeo.sign(client.repository, { digest: artifact.manifest.digest, tag, signing });
      expectSuccess(client, { action: `sign ${referenceTo(client.repository, tag)}`, finished });
    }
  }
};

const attachDocuments: PublishStep = ({ client, artifacts, documents }) =>
  forEach(artifacts, async (artifact) => {
    const attachments = await documents.attachmentsOf(artifact);
    if (attachments.length > 0) await attach(client, { subject: artifact.manifest, attachments });
  });

const recordHistory: PublishStep = ({ plan, registries, client, artifacts, writer }) =>
  forEach(artifacts, (artifact) => recordRelease(client, { plan, registries, artifact, writer }));

/** The tag that says which image is the current one. A lone architecture leaves it to the list with its Linux images. */
function ownTagsOf({ images, tags }: Artifact): readonly string[] {
  return images.length === 1 ? tags.slice(0, 1) : [];
}

/** `beforeRetry` throws if the tag must not move any more. */
async function moveTag(
  { client, primary, written }: RepositoryUpdate,
  { artifact, tag, beforeRetry }: { artifact: Artifact; tag: string; beforeRetry(): Promise<void> },
): Promise<void> {
  const { manifest, manifest: { digest }, variant, arch } = artifact;
  if (written.holds(client, { tag, digest })) return;
  try {
    await written.move({ client, tag, isOurs: (current) => current.digest === digest }, async () => {
      await client.tag(manifest, { at: tag, holder: primary.repository, beforeRetry });
      return digest;
    });
  } catch (error) {
    const current = isVersionTag(artifact, tag) && isImmutable(error) && await contentOf(new Snapshot(client), { tag });
    if (!current || current.images.some((image) => artifact.isWithdrawn?.(image))) throw error;
    // Some registries let a version tag be written only once. It then stays on the version's first build.
    const message = `${client.name}:${tag} is immutable, so it keeps an earlier build and gets no patches`;
    log.warn(message);
    written.immutable.push({ tag, variant: variant.tag, arch, message });
    immutableTag(client, tag).write(current.manifest.digest);
  }
}

/** An image's own tag moves first. It decides which release is the current one, and a later run can finish the rest. */
const moveTags: PublishStep = async (update) => {
  const { plan, client, primary, artifacts, destinations } = update;
  const lastLook = async (snapshot = new Snapshot(client)): Promise<readonly Artifact[]> => {
    const movable = await update.lastLook(snapshot);
    await checkSignedTags(movable, { snapshot, project: plan.project, destinations });
    return movable;
  };
  // A rollback or another release can come while a write waits for its next try. Each write after that looks first.
  let hasWaited = false;
  const lookAgain = async (tag: string): Promise<void> => {
    hasWaited = true;
    if ((await lastLook()).some(({ tags }) => tags.includes(tag))) return;
    throw new Failure(`${client.name}:${tag} is not written, because another run has published in the meantime`);
  };
  const moveOne = async ({ artifact, tag }: { artifact: Artifact; tag: string }): Promise<void> => {
    if (hasWaited) await lookAgain(tag);
    await moveTag(update, { artifact, tag, beforeRetry: () => lookAgain(tag) });
  };
  const move = (movable: readonly Artifact[], isDue: (tag: string) => boolean): Promise<void> =>
    forEach(movable.flatMap((artifact) => artifact.tags.filter(isDue).map((tag) => ({ artifact, tag }))), moveOne);
  const snapshot = new Snapshot(client);
  const movable = await lastLook(snapshot);
  if (client !== primary) return await move(movable, () => true);
  await forEach(movable.filter(({ tags }) => tags.length > 0), ({ variant, arch, tags, images }) => {
    const incoming = { listTags: arch ? undefined : tags, beforeRetry: () => lookAgain(tags[0]!) };
    return allFinished(
      images.map(({ arch, manifest }) =>
        keepOutgoing({ plan, variant, snapshot }, { ...incoming, arch, id: manifest.config?.digest })
      ),
    );
  });
  const ownTags = new Set(artifacts.flatMap(ownTagsOf));
  await move(movable, (tag) => ownTags.has(tag)).catch(async (error: unknown) => {
    await forEach(movable, ({ variant, arch }) => restorePrevious({ plan, variant, snapshot }, arch));
    throw error;
  });
  const unrecorded = await recordHistory(update).catch(asFailure);
  await move(ownTags.size > 0 ? await lastLook() : movable, (tag) => !ownTags.has(tag));
  if (unrecorded) throw unrecorded;
};

/**
 * Publishing to the project's registry, which holds the images already. Users see nothing of it before the tags move.
 * The history is also written before that, because it may lack the release that is about to be replaced.
 */
export const PRIMARY_STEPS: readonly PublishStep[] = [storeLists, sign, attachDocuments, recordHistory, moveTags];

/** The same for the mirror, which gets its copies from the primary. */
export const MIRROR_STEPS: readonly PublishStep[] = [copy, sign, attachDocuments, moveTags];
