// Puts podman and skopeo into a world, as stand-ins whose writes can fail.
import { secretbox } from "@noble/ciphers/salsa.js";
import { Buffer } from "node:buffer";
import { generateKeyPairSync, randomBytes, scryptSync } from "node:crypto";
import { Memo } from "../../src/core/cache.ts";
import { Signer } from "../../src/release/attest/signer.ts";
import { SigstoreKey } from "../../src/release/attest/sigstore_key.ts";
import { Skopeo } from "../../src/tools/skopeo.ts";
import { MemoryPodman } from "./memory_podman.ts";

const SIGNATURE = "dev.cosignproject.cosign/signature";
const keys = new Map();
// The model checks every signature after every write.
const verified = new Memo();

/** A new key pair as cosign writes it, but quick to open. */
export function newKeyPair(passphrase = "") {
  const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const [salt, nonce, params] = [randomBytes(32), randomBytes(24), { N: 2, r: 8, p: 1 }];
  const sealed = secretbox(scryptSync(passphrase, salt, 32, params), nonce)
    .seal(privateKey.export({ format: "der", type: "pkcs8" }));
  const body = btoa(JSON.stringify({
    kdf: { name: "scrypt", params, salt: salt.toString("base64") },
    cipher: { nonce: nonce.toString("base64") },
    ciphertext: Buffer.from(sealed).toString("base64"),
  })).replace(/.{1,64}/g, "$&\n");
  const text = `-----BEGIN ENCRYPTED SIGSTORE PRIVATE KEY-----\n${body}-----END ENCRYPTED SIGSTORE PRIVATE KEY-----\n`;
  keys.set(text, new SigstoreKey(privateKey));
  const signer = new Signer({ sigstoreKey: text, passphrase });
  return { text, signer, pub: publicKey.export({ format: "pem", type: "spki" }) };
}

/** A signer with a new key. */
export const newSigner = () => newKeyPair().signer;

const signaturesOf = (repository, digest) => repository.read(`${digest.replace(":", "-")}.sig`)?.layers ?? [];

/** Whether podman's policy would accept an image under a name. */
export function isSigned(repository, { digest, reference, signer }) {
  return signaturesOf(repository, digest).some(({ digest: blob, annotations }) => {
    const payload = repository.blobs.get(blob);
    const [name, signature] = [signer.signing.sigstoreKey, annotations[SIGNATURE]];
    return payload.includes(`"${reference}"`) &&
      verified.get(name + blob + signature, () => keys.get(name).hasSigned(payload, signature));
  });
}

/** Puts the stand-ins for podman and skopeo into a world. */
export function useTools(world) {
  const { web } = world;
  for (const name of ["podman", "skopeo"]) {
    Deno.writeTextFileSync(`${Deno.env.get("PATH")}/${name}`, "#!/bin/sh\nexit 1\n", { mode: 0o755 });
  }
  Deno.env.set("DBUILD_COMMIT_MESSAGE", "Nothing to skip");
  const finished = (ok) => ({ code: ok ? 0 : 1, stdout: "", tail: [] });
  const withImages = (
    repository,
    digest,
  ) => [...repository.read(digest).manifests?.map((entry) => entry.digest) ?? [], digest];

  world.podman = world.use(new MemoryPodman(web));
  Skopeo.prototype.trySigning = () => Promise.resolve();
  Skopeo.prototype.copy = async ({ from, to, digest }) => {
    const [source, copy] = [from, to].map(({ name }) => web.repository(name));
    return finished(
      await web.viaTool("PUT", `skopeo:${to.name}`, () => {
        for (const at of withImages(source, digest)) {
          const { config = [], layers = [] } = source.read(at);
          for (const blob of [config, layers].flat()) copy.addBlob(source.blobs.get(blob.digest));
          copy.put(source.manifests.get(at));
        }
      }),
    );
  };
  Skopeo.prototype.sign = async ({ name }, { digest, tag, signing }) => {
    const repository = web.repository(name);
    for (const at of withImages(repository, digest)) {
      const payload = JSON.stringify({
        critical: { identity: { "docker-reference": `${name}:${tag}` }, image: { "docker-manifest-digest": at } },
      });
      const annotations = { [SIGNATURE]: keys.get(signing.sigstoreKey).sign(payload) };
      const store = () => {
        const layers = [...signaturesOf(repository, at), {
          mediaType: "a/b",
          ...repository.addBlob(payload),
          annotations,
        }];
        repository.put(JSON.stringify({ layers }), `${at.replace(":", "-")}.sig`);
      };
      if (!await web.viaTool("PUT", `skopeo:${name}`, store)) return finished(false);
    }
    return finished(true);
  };
}
