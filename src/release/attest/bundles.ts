import { Buffer } from "node:buffer";
import { type Attachment, ATTACHMENT_TYPES, type AttachmentKind } from "../../registry/attachments.ts";
import { hexOf } from "../../registry/manifests.ts";
import type { SigstoreKey } from "./sigstore_key.ts";

const PREDICATE_TYPE = "dev.sigstore.bundle.predicateType";
const PAYLOAD_TYPE = "application/vnd.in-toto+json";

/** The predicate types that cosign knows. */
const PREDICATE_TYPES = {
  signature: "https://sigstore.dev/cosign/sign/v1",
  sbom: "https://cyclonedx.org/bom",
  provenance: "https://slsa.dev/provenance/v1",
} as const;

/** What a bundle says of its subject. A list has one of each document for each architecture. */
export interface Attestation {
  readonly name: keyof typeof PREDICATE_TYPES;
  readonly arch?: string;
  readonly predicate: unknown;
  readonly edition: string;
}

type Bundle = { dsseEnvelope: { payload: string; signatures: [{ sig: string }] } };
type Statement = { subject: [{ digest: { sha256: string } }]; predicateType: string; predicate: unknown };

/** A subject, and the key that signs for it. */
type Signed = { digest: string; key: SigstoreKey };

/** The bytes that DSSE signs. */
function signedPart(payload: string): string {
  return `DSSEv1 ${PAYLOAD_TYPE.length} ${PAYLOAD_TYPE} ${Buffer.byteLength(payload)} ${payload}`;
}

/** Another key's bundles stay, because cosign no longer looks at its older signatures once there is any bundle. */
export function bundleKind({ name, arch }: Pick<Attestation, "name" | "arch">, key: SigstoreKey): AttachmentKind {
  return { type: ATTACHMENT_TYPES.bundle, slot: [name, arch ?? [], key.hint].flat().join(" ") };
}

/** Whether a referrer's annotations are those of a signature, and not of a document. */
export function isSignatureBundle(annotations: Readonly<Record<string, string>> = {}): boolean {
  return annotations[PREDICATE_TYPE] === PREDICATE_TYPES.signature;
}

/** Signs an attestation about a digest, as a Sigstore bundle. */
export function makeBundle(attestation: Attestation, { digest, key }: Signed): Attachment {
  const { name, predicate, edition } = attestation;
  const predicateType = PREDICATE_TYPES[name];
  const subject = [{ digest: { sha256: hexOf(digest) } }];
  const payload = JSON.stringify({ _type: "https://in-toto.io/Statement/v1", subject, predicateType, predicate });
  const text = JSON.stringify({
    mediaType: ATTACHMENT_TYPES.bundle,
    verificationMaterial: { publicKey: { hint: key.hint } },
    dsseEnvelope: {
      payloadType: PAYLOAD_TYPE,
      payload: Buffer.from(payload).toString("base64"),
      signatures: [{ sig: key.sign(signedPart(payload)) }],
    },
  });
  const annotations = { "dev.sigstore.bundle.content": "dsse-envelope", [PREDICATE_TYPE]: predicateType };
  return { ...bundleKind(attestation, key), fileName: `${name}.sigstore.json`, text, edition, annotations };
}

/** The predicate of a bundle, if this key has signed it as this document of this digest. */
export function openBundle(text: string, { name, digest, key }: Pick<Attestation, "name"> & Signed): unknown {
  try {
    const envelope = (JSON.parse(text) as Bundle).dsseEnvelope;
    const payload = Buffer.from(envelope.payload, "base64").toString();
    if (!key.hasSigned(signedPart(payload), envelope.signatures[0].sig)) return undefined;
    const { subject, predicateType, predicate } = JSON.parse(payload) as Statement;
    const isIt = subject[0].digest.sha256 === hexOf(digest) && predicateType === PREDICATE_TYPES[name];
    return isIt ? predicate : undefined;
  } catch {
    return undefined;
  }
}
