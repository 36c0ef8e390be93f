import { Memo } from "../../core/cache.ts";
import { allFinished } from "../../core/concurrency.ts";
import {
  aliveIn,
  type Attachment,
  ATTACHMENT_TYPES,
  type AttachmentKind,
  listAttachments,
  readAttachment,
} from "../../registry/attachments.ts";
import type { Descriptor } from "../../registry/schemas.ts";
import type { PublishedImage } from "../../registry/snapshot.ts";
import type { Artifact, Release } from "../publish/artifacts.ts";
import type { Destinations, DocumentName } from "../publish/destinations.ts";
import { type Attestation, bundleKind, makeBundle, openBundle } from "./bundles.ts";
import type { SigstoreKey } from "./sigstore_key.ts";

/** One document about an image. An attached one of the same edition is kept. */
export type Document = Pick<Attachment, "text" | "edition">;

/** Where the documents of a publication come from. */
export interface DocumentWriter {
  /** Whether this run has an image in its store, so that it knows better than the registry. */
  wasBuiltInThisRun(image: PublishedImage): boolean;
  /** Writes a document: of a known image, or else afterwards, from what the registry holds of the image itself. */
  write(name: DocumentName, artifact: Artifact): Promise<Document>;
  /** Why an image that this run knows was built. */
  reasonFor(image: PublishedImage): string | undefined;
  /** Whether the operator vouches for the documents that the registry holds, so that they may be signed. */
  readonly trustsRegistry?: boolean;
}

function predicateOf(name: DocumentName, text: string): unknown {
  const document = JSON.parse(text) as { predicate?: unknown };
  return name === "sbom" ? document : document.predicate;
}

/** Gathers the attachments of a publication once, for the project's own registry and then for its mirror. */
export class Documents {
  readonly #documents = new Memo<Promise<Document & { isTrusted: boolean }>>();
  readonly #entries = new Memo<Promise<Descriptor[]>>();

  constructor(
    private readonly given: { name: string; writer: DocumentWriter; destinations: Destinations; artifacts: Release },
  ) {}

  /** What the registry has attached to an image that this run has not built. */
  async #attached(image: PublishedImage, kind: AttachmentKind): Promise<Document | undefined> {
    if (this.given.writer.wasBuiltInThisRun(image)) return undefined;
    const { client, manifest: { digest } } = image;
    const list = async (): Promise<Descriptor[]> => await aliveIn(client, await listAttachments(client, digest));
    return await readAttachment(client, { entries: await this.#entries.get(digest, list), kind });
  }

  #document(name: DocumentName, artifact: Artifact): Promise<Document & { isTrusted: boolean }> {
    const { writer } = this.given;
    const image = artifact.images[0]!;
    return this.#documents.get(`${name} ${image.manifest.digest}`, async () => {
      const attached = await this.#attached(image, { type: ATTACHMENT_TYPES[name] });
      if (attached) return { ...attached, isTrusted: !!writer.trustsRegistry };
      return { ...await writer.write(name, artifact), isTrusted: true };
    });
  }

  /** Anyone who can push can replace an unsigned document, so only what this key or this run has said is signed. */
  async #attestation(name: DocumentName, image: PublishedImage, key: SigstoreKey): Promise<Attestation[]> {
    const { artifacts, destinations } = this.given;
    const { arch, manifest: { digest } } = image;
    const bundle = await this.#attached(image, bundleKind({ name, arch }, key));
    const signed = bundle && openBundle(bundle.text, { name, digest, key });
    if (bundle && signed) return [{ name, arch, predicate: signed, edition: bundle.edition }];
    const artifact = artifacts.find(({ manifest }) => manifest.digest === digest);
    if (!artifact || !destinations.documents.includes(name)) return [];
    const { text, edition, isTrusted } = await this.#document(name, artifact);
    return isTrusted ? [{ name, arch, predicate: predicateOf(name, text), edition }] : [];
  }

  /** All that is to be attached to an image or a list. cosign looks for the bundles of a list's images on the list. */
  async attachmentsOf(artifact: Artifact): Promise<Attachment[]> {
    const { name: project, destinations: { documents, signer } } = this.given;
    const { arch, variant, tags, images, manifest: { digest } } = artifact;
    const plain = await allFinished((arch ? documents : []).map(async (name): Promise<Attachment> => {
      const { text, edition } = await this.#document(name, artifact);
      const fileName = `${project}-${tags[0] ?? variant.tag}-${name === "sbom" ? "cyclonedx" : name}.json`;
      return { type: ATTACHMENT_TYPES[name], fileName, text, edition };
    }));
    const key = await signer?.sigstoreKey;
    if (!key) return plain;
    const attestations = await allFinished(
      images.flatMap((image) => [this.#attestation("sbom", image, key), this.#attestation("provenance", image, key)]),
    );
    const signature: Attestation = { name: "signature", predicate: {}, edition: "1" };
    const bundles = [signature, ...attestations.flat()].map((attestation) => makeBundle(attestation, { digest, key }));
    return [...plain, ...bundles];
  }
}
