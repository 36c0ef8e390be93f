import { CacheEntry } from "../../core/cache.ts";
import { allFinished } from "../../core/concurrency.ts";
import { Failure } from "../../core/errors.ts";
import { which } from "../../core/system.ts";
import type { Snapshot } from "../../registry/snapshot.ts";
import { referenceTo, type Signing, type Skopeo } from "../../tools/skopeo.ts";
import type { SigstoreKey } from "./sigstore_key.ts";

const SIGNATURE = "dev.cosignproject.cosign/signature";

/** An image, and a tag for which it is signed. */
export interface Identity {
  readonly digest: string;
  readonly tag: string;
}

/** The tags for which a digest has a sigstore signature: by this key, or without one by any. */
export async function signedTags(
  snapshot: Snapshot,
  { digest, key }: { digest: string; key?: SigstoreKey },
): Promise<string[]> {
  const { client } = snapshot;
  const signatures = await snapshot.manifest(`${digest.replace(":", "-")}.sig`);
  const found = await allFinished((signatures?.layers ?? []).map(async (layer) => {
    const payload = await new CacheEntry<string>("signed-payloads", layer.digest).readOr(() =>
      client.blob(layer, signatures!)
    );
    if (key && !key.hasSigned(payload, layer.annotations?.[SIGNATURE] ?? "")) return [];
    const claims = (name: string): string => new RegExp(`"docker-${name}":\\s*"([^"]*)"`).exec(payload)?.[1] ?? "";
    const tag = claims("reference").replace(/^.*:/, "");
    return claims("manifest-digest") === digest && claims("reference") === referenceTo(client.repository, tag)
      ? [tag]
      : [];
  }));
  return found.flat();
}

/** One key, for all projects of a run. */
export class Signer {
  #sigstore?: Promise<SigstoreKey>;
  #gpgFile?: Promise<string>;
  #check?: Promise<void>;

  constructor(readonly signing: Signing) {}

  /** Unset for a GPG key. */
  get sigstoreKey(): Promise<SigstoreKey> | undefined {
    const { sigstoreKeyFile: keyFile, passphraseFile } = this.signing;
    if (!keyFile) return undefined;
    return this.#sigstore ??= import("./sigstore_key.ts").then(({ SigstoreKey }) =>
      SigstoreKey.open({ keyFile, passphraseFile })
    );
  }

  /** Throws unless the key and the passphrase work. */
  check(skopeo: Skopeo): Promise<void> {
    return this.#check ??= (async () => {
      if (!which("skopeo")) throw new Failure("skopeo is not installed, and signing needs it");
      await skopeo.trySigning(this.signing);
      await this.sigstoreKey;
    })();
  }

  /** Whether podman's policy would accept an image under a tag, with this key. */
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
