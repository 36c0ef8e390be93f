import { allFinished, Slots } from "../core/concurrency.ts";
import { Failure, Failures, type Problem, problemsOf } from "../core/errors.ts";
import { LiveRow } from "../core/live_list.ts";
import { type Finished, ToolFailure } from "../core/process.ts";
import { isInteractive } from "../core/terminal.ts";
import { attach, missingAttachments } from "../registry/attachments.ts";
import { RegistryClient } from "../registry/client.ts";
import { hostOf } from "../registry/credentials.ts";
import type { Manifest } from "../registry/manifests.ts";
import { isRefusal } from "../registry/skopeo_access.ts";
import { referenceTo, type Signing } from "../tools/skopeo.ts";
import { guardTags } from "./guard.ts";
import { Ledger } from "./ledger.ts";
import type { Parcel, Publication } from "./publication.ts";
import { pushUnderTag, uploadImage } from "./upload.ts";

const COPIES_AT_ONCE = 8;

/** One repository's turn at a publication. */
export interface StepInput {
  readonly client: RegistryClient;
  /** The primary repository, which is `client` itself unless this is the mirror's turn. */
  readonly primary: RegistryClient;
  readonly publication: Publication;
  readonly ledger: Ledger;
  readonly signing?: Signing;
  readonly failOnWarning?: boolean;
}

/** One step of publishing. If it fails for any parcel, no later step runs. */
export type PublishStep = (turn: StepInput) => Promise<void>;

/** Does something for each item, a few at a time. All of them finish, and every failure is reported. */
async function forEach<T>(items: readonly T[], work: (item: T) => Promise<unknown>): Promise<void> {
  const slots = new Slots(COPIES_AT_ONCE);
  const problems: Problem[] = [];
  await allFinished(
    items.map((item) =>
      slots.run(() => work(item)).catch((error: unknown) =>
        error instanceof Failure ? void problems.push(...problemsOf(error)) : Promise.reject(error)
      )
    ),
  );
  if (problems.length > 0) {
    throw new Failures([...new Map(problems.map((problem) => [problem.message, problem])).values()]);
  }
}

function expectSuccess(client: RegistryClient, { action, finished }: { action: string; finished: Finished }): void {
  if (finished.code === 0) return;
  const failure = new ToolFailure(action, finished);
  throw isRefusal(finished) ? client.explain(failure) : failure;
}

async function manifestOf(client: RegistryClient, { digest, label }: Parcel): Promise<Manifest> {
  const manifest = await client.manifest(digest!);
  if (!manifest) throw new Failure(`${client.name} does not hold ${label}, although it accepted it as ${digest}`);
  return manifest;
}

const guard: PublishStep = ({ client, publication: { parcels }, failOnWarning }) =>
  guardTags(client, { parcels, failOnWarning });

const upload: PublishStep = ({ client, ledger, publication }) =>
  forEach(publication.parcels, async (parcel) => {
    parcel.digest = await uploadImage({ client, ledger, release: parcel.release! });
    parcel.manifest = await manifestOf(client, parcel);
  });

const join: PublishStep = async ({ client, publication, failOnWarning }) => {
  const lists = await publication.lists?.(publication.parcels) ?? [];
  await guardTags(client, { parcels: lists, failOnWarning });
  await forEach(lists, ({ manifest }) => client.use((access) => access.put(manifest!, { at: manifest!.digest })));
  const listed = lists.flatMap(({ tags }) => tags);
  for (const image of publication.parcels) image.tags = image.tags.filter((tag) => !listed.includes(tag));
  publication.parcels.push(...lists);
};

const copy: PublishStep = async ({ client, primary, publication: { parcels } }) => {
  // A list brings its images along, and two copies of one image at once can fail. So the images go first.
  for (const group of [parcels.filter(({ release }) => release), parcels.filter(({ release }) => !release)]) {
    await forEach(group, async ({ digest, label }) => {
      using row = isInteractive ? new LiveRow(label) : undefined;
      row?.show(`copying to ${hostOf(client.name)}`);
      const finished = await client.skopeo.copy({
        from: primary.repository,
        to: client.repository,
        digest: digest!,
        at: digest!,
      });
      expectSuccess(client, { action: `write ${client.name}`, finished });
    });
  }
};

/** One at a time: signing rewrites an image's list of signatures, so two at once would lose one. */
const sign: PublishStep = async ({ client, publication, signing }) => {
  if (!signing) return;
  for (const { digest, tags } of publication.parcels) {
    for (const tag of tags) {
      const finished = await client.skopeo.sign(client.repository, { digest: digest!, tag, signing });
      expectSuccess(client, { action: `sign ${referenceTo(client.repository, tag)}`, finished });
    }
  }
};

const attachDocuments: PublishStep = ({ client, publication: { parcels, describe } }) =>
  forEach(parcels, async (parcel) => {
    if (!describe || !parcel.release) return;
    parcel.attachments ??= await describe(parcel.release, parcel.digest!);
    await attach(client, { subject: parcel.manifest!, attachments: parcel.attachments });
  });

const readBack: PublishStep = ({ client, primary, publication }) =>
  forEach(publication.parcels, async (parcel) => {
    // Docker Hub counts each read of a manifest against a quota, and skopeo has checked the mirror's copy.
    if (client === primary) await manifestOf(client, parcel);
    const { attachments, digest, label } = parcel;
    const [missing] = attachments ? await missingAttachments(client, { digest: digest!, attachments }) : [];
    if (missing) {
      throw new Failure(`${client.name} does not list ${missing.fileName} for ${label}, although it accepted it`);
    }
  });

const moveTags: PublishStep = ({ client, primary, publication, ledger }) =>
  forEach(
    publication.parcels.flatMap(({ tags, manifest }) => tags.map((tag) => ({ tag, manifest: manifest! }))),
    async ({ tag, manifest }) => {
      const { digest } = manifest;
      if (ledger.holds(client, { tag, digest })) return;
      await ledger.move({ client, tag, isOurs: (held) => held.digest === digest }, async () => {
        await client.use((access) => access.tag(manifest, { tag, holder: primary.repository }));
        return digest;
      });
    },
  );

/** Publishing to the project's registry. Users see nothing of it before the last step. */
export const PRIMARY_STEPS: readonly PublishStep[] = [guard, upload, join, sign, attachDocuments, readBack, moveTags];

/** The same for the mirror, which gets its copies from the primary. */
export const MIRROR_STEPS: readonly PublishStep[] = [copy, sign, attachDocuments, readBack, moveTags];

/** For a registry that only podman can reach, because it is insecure or the login is root's, and skopeo is missing. */
export const PODMAN_ONLY_STEPS: readonly PublishStep[] = [
  ({ client, ledger, publication }) =>
    forEach(
      publication.parcels,
      async (parcel) => parcel.digest = await uploadImage({ client, ledger, release: parcel.release! }),
    ),
  ({ client, ledger, publication }) =>
    forEach(publication.parcels, async ({ release, tags, digest }) => {
      for (const tag of tags) {
        if (!ledger.holds(client, { tag, digest })) await pushUnderTag({ client, ledger, release: release! }, tag);
      }
    }),
];
