import type { Arch } from "../core/arch.ts";
import { allFinished, Semaphore } from "../core/concurrency.ts";
import { asFailure, Failure, Failures, problemsOf } from "../core/errors.ts";
import { LiveRow } from "../core/live_list.ts";
import { type Finished, ToolFailure } from "../core/process.ts";
import { isInteractive } from "../core/terminal.ts";
import type { Artifact } from "./artifacts.ts";
import { attach } from "../registry/attachments.ts";
import type { RegistryClient } from "../registry/client.ts";
import { hostOf } from "../registry/credentials.ts";
import { isRefusal } from "../registry/skopeo_access.ts";
import { Snapshot } from "../registry/snapshot.ts";
import { referenceTo } from "../tools/skopeo.ts";
import type { Destinations } from "./destinations.ts";
import type { Documents } from "./documents.ts";
import { unsignedTags } from "./gaps.ts";
import type { WrittenTags } from "./written_tags.ts";

const COPIES_AT_ONCE = 8;

/** What one repository is to get. */
export interface Delivery {
  readonly client: RegistryClient;
  /** The project's own repository, which is `client` itself unless this is the mirror. */
  readonly primary: RegistryClient;
  readonly artifacts: readonly Artifact[];
  readonly destinations: Destinations;
  readonly documents: Documents;
  readonly written: WrittenTags;
  /** Records what an image's own tag holds in its history. Unset without `publish.history`. */
  record?(artifact: Artifact, arch: Arch): Promise<void>;
  /** Takes a last look at the repository, and gives the artifacts with the tags that may still move. */
  lastLook(snapshot: Snapshot): Promise<readonly Artifact[]>;
}

/** One step of publishing. Each can be repeated safely. If it fails for any artifact, no later step runs. */
type PublishStep = (delivery: Delivery) => Promise<void>;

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
  if (problems.length > 0) {
    throw new Failures([...new Map(problems.map((problem) => [problem.message, problem])).values()]);
  }
}

function expectSuccess(client: RegistryClient, { action, finished }: { action: string; finished: Finished }): void {
  if (finished.code === 0) return;
  const failure = new ToolFailure(action, finished);
  throw isRefusal(finished) ? client.explain(failure) : failure;
}

const storeLists: PublishStep = ({ client, artifacts }) =>
  forEach(artifacts.filter(({ arch }) => !arch), async ({ manifest, label }) => {
    await client.use((access) => access.put(manifest, { at: manifest.digest }));
    if (!await client.holds(manifest.digest)) {
      throw new Failure(`${client.name} does not hold ${label}, although it accepted it`);
    }
  });

const copy: PublishStep = async ({ client, primary, artifacts }) => {
  const copyOne = async ({ manifest: { digest }, label }: Artifact): Promise<void> => {
    using row = isInteractive ? new LiveRow(label) : undefined;
    row?.show(`copying to ${hostOf(client.name)}`);
    const finished = await client.skopeo.copy({ from: primary.repository, to: client.repository, digest, at: digest });
    expectSuccess(client, { action: `write ${client.name}`, finished });
  };
  // A list brings its images along, and two copies of one image at once can fail. So the images go first.
  await forEach(
    artifacts.filter(({ arch }) => arch),
    copyOne,
    ({ manifest }) => manifest.layers?.map(({ digest }) => digest) ?? [],
  );
  await forEach(artifacts.filter(({ arch }) => !arch), copyOne);
};

/** One at a time: signing rewrites an image's list of signatures, so two at once would lose one. */
const sign: PublishStep = async ({ client, artifacts, destinations }) => {
  const signing = destinations.signer?.signing;
  if (!signing) return;
  for (const artifact of artifacts) {
    // GPG signatures may be read from another place than they are written to, so they are always made.
    const isKnown = signing.sigstoreKeyFile && artifact.arch;
    for (
      const tag of isKnown
        ? await unsignedTags(artifact, { snapshot: new Snapshot(client), destinations })
        : artifact.tags
    ) {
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

const recordHistory: PublishStep = ({ artifacts, record }) =>
  forEach(artifacts, async (artifact) => artifact.arch && await record?.(artifact, artifact.arch));

/** An image's own tag moves first. It decides which release is the current one, and a later run can finish the rest. */
const moveTags: PublishStep = async ({ client, primary, artifacts, written, lastLook }) => {
  const snapshot = new Snapshot(client);
  const ownTags = new Set(artifacts.flatMap(({ arch, tags }) => arch && client === primary ? tags.slice(0, 1) : []));
  const moves = (await lastLook(snapshot)).flatMap(({ tags, manifest }) => tags.map((tag) => ({ tag, manifest })));
  for (const isOwn of [true, false]) {
    await forEach(moves.filter(({ tag }) => ownTags.has(tag) === isOwn), async ({ tag, manifest }) => {
      const { digest } = manifest;
      if (written.holds(client, { tag, digest })) return;
      await written.move({ client, tag, isOurs: (current) => current.digest === digest }, async () => {
        await client.use((access) => access.tag(manifest, { tag, holder: primary.repository }));
        return digest;
      });
    });
  }
};

/**
 * Publishing to the project's registry, which holds the images already. Users see nothing of it before the tags move.
 * The history is also written before that, because it may lack the release that is about to be replaced.
 */
export const PRIMARY_STEPS: readonly PublishStep[] = [
  storeLists,
  sign,
  attachDocuments,
  recordHistory,
  moveTags,
  recordHistory,
];

/** The same for the mirror, which gets its copies from the primary. */
export const MIRROR_STEPS: readonly PublishStep[] = [copy, sign, attachDocuments, moveTags];
