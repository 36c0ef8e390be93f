import { CacheEntry } from "../../core/cache.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { which } from "../../core/system.ts";
import type { Project } from "../../project/project.ts";
import { indexTag } from "../../registry/attachments.ts";
import type { Manifest } from "../../registry/manifests.ts";
import type { Snapshot } from "../../registry/snapshot.ts";
import type { Signing, Skopeo } from "../../tools/skopeo.ts";
import type { SigstoreKey } from "./sigstore_key.ts";

const SIGNATURE = "dev.cosignproject.cosign/signature";

/** How to give a run its key. */
export const KEY_ADVICE =
  "put the private key's text into DBUILD_SIGNING_KEY and its passphrase into DBUILD_SIGNING_PASSPHRASE";

/** An image, and a tag for which it is signed. */
interface Identity {
  readonly digest: string;
  readonly tag: string;
}

/** The manifest whose layers are a digest's signatures, in the format that podman reads. */
export function signaturesOf(snapshot: Snapshot, digest: string): Promise<Manifest | undefined> {
  return snapshot.manifest(`${indexTag(digest)}.sig`);
}

/** The tags for which a digest has a sigstore signature: by this key, or without one by any. */
export async function signedTags(
  snapshot: Snapshot,
  { digest, key }: { digest: string; key?: SigstoreKey },
): Promise<string[]> {
  const { client } = snapshot;
  const signatures = await signaturesOf(snapshot, digest);
  const found = await allFinished((signatures?.layers ?? []).map(async (layer) => {
    const cached = new CacheEntry<string>("signed-payloads", layer.digest);
    const payload = await cached.readOr(() => client.blob(layer, signatures!));
    if (key && !key.hasSigned(payload, layer.annotations?.[SIGNATURE] ?? "")) return [];
    const claims = (name: string): string => new RegExp(`"docker-${name}":\\s*"([^"]*)"`).exec(payload)?.[1] ?? "";
    const tag = claims("reference").replace(/^.*:/, "");
    const isOfImage = claims("manifest-digest") === digest && claims("reference") === `${client.name}:${tag}`;
    return isOfImage ? [tag] : [];
  }));
  return found.flat();
}

/** Tells what one key has signed. */
export interface Verifier {
  readonly isSigstore: boolean;
  /** Whether podman's policy would accept an image under a tag, with this key. */
  isSigned(snapshot: Snapshot, identity: Identity): Promise<boolean>;
}

async function readPublicKey(file: string): Promise<SigstoreKey> {
  return (await import("./sigstore_key.ts")).SigstoreKey.readPublic(file);
}

/** The key that must have signed a project's releases: its public key, or else the run's own. */
export function verifierOf({ publish: { public_key: file } }: Project, signer?: Signer): Verifier | undefined {
  if (!file) return signer;
  let key: Promise<SigstoreKey> | undefined;
  return {
    isSigstore: true,
    isSigned: async (snapshot, { digest, tag }) =>
      (await signedTags(snapshot, { digest, key: await (key ??= readPublicKey(file)) })).includes(tag),
  };
}

/** Throws if a project names a public key, and the run lacks its private key. */
export async function checkKeyPair({ publish: { public_key: file } }: Project, signer?: Signer): Promise<void> {
  if (!file) return;
  const [{ hint }, key] = await Promise.all([readPublicKey(file), signer?.sigstoreKey]);
  if (key?.hint === hint) return;
  const cause = signer ? "this run has another key" : "this run has no private key";
  throw new Failure(`nothing is published: every release must be signed for ${file}, but ${cause}; ${KEY_ADVICE}`);
}

/** One private key, for all projects of a run. */
export class Signer implements Verifier {
  #sigstore?: Promise<SigstoreKey>;
  #gpgFile?: Promise<string>;
  #check?: Promise<void>;

  /** `origin` is the file or variable that holds a sigstore key. */
  constructor(readonly signing: Signing, private readonly origin?: string) {}

  get isSigstore(): boolean {
    return this.signing.sigstoreKey !== undefined;
  }

  /** Unset for a GPG key. */
  get sigstoreKey(): Promise<SigstoreKey> | undefined {
    const { signing: { sigstoreKey, passphrase }, origin } = this;
    if (sigstoreKey === undefined) return undefined;
    return this.#sigstore ??= import("./sigstore_key.ts").then(({ SigstoreKey }) =>
      SigstoreKey.open(sigstoreKey, { passphrase, origin })
    );
  }

  /** Throws unless the key and the passphrase work. */
  check(skopeo: Skopeo): Promise<void> {
    return this.#check ??= (async () => {
      if (!which("skopeo")) throw new Failure("skopeo is not installed, and signing needs it");
      await this.sigstoreKey;
      await skopeo.trySigning(this.signing);
    })();
  }

  async isSigned(snapshot: Snapshot, { digest, tag }: Identity): Promise<boolean> {
    const { client } = snapshot;
    const key = await this.sigstoreKey;
    if (!key) {
      const keyFile = await (this.#gpgFile ??= client.skopeo.exportGpgKey(this.signing.gpgKey ?? ""));
      return await client.skopeo.isSignedBy(client.repository, { digest, tag, keyFile });
    }
    return (await signedTags(snapshot, { digest, key })).includes(tag);
  }
}
