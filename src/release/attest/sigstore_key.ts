import { secretbox } from "@noble/ciphers/salsa.js";
import { Buffer } from "node:buffer";
import { createHash, createPrivateKey, createPublicKey, type KeyObject, scryptSync, sign, verify } from "node:crypto";
import { Failure, messageOf } from "../../core/errors.ts";
import { publicKeyIn } from "../../project/decode.ts";

/** What cosign and skopeo put into a private key's file. */
interface SealedKey {
  readonly kdf: {
    readonly params: { readonly N: number; readonly r: number; readonly p: number };
    readonly salt: string;
  };
  readonly cipher: { readonly nonce: string };
  readonly ciphertext: string;
}

function unseal(pem: string, passphrase: string): KeyObject {
  const body = /-----BEGIN ENCRYPTED (?:SIGSTORE|COSIGN) PRIVATE KEY-----([^-]+)/.exec(pem)?.[1];
  if (!body) throw new Error("it is not the text of a sigstore private key");
  const decode = (text: string): Buffer => Buffer.from(text, "base64");
  const { kdf, cipher, ciphertext } = JSON.parse(decode(body).toString()) as SealedKey;
  const secret = scryptSync(passphrase, decode(kdf.salt), 32, { ...kdf.params, maxmem: 2 ** 30 });
  let key: Buffer;
  try {
    key = Buffer.from(secretbox(secret, decode(cipher.nonce)).open(decode(ciphertext)));
  } catch {
    throw new Error("the passphrase is wrong");
  }
  return createPrivateKey({ key, format: "der", type: "pkcs8" });
}

/** A sigstore key. A public one can only verify. Signatures are in base64. */
export class SigstoreKey {
  /** The hash of its public key, by which a bundle names it. */
  readonly hint: string;
  readonly #public: KeyObject;
  readonly #hash: string | null;

  constructor(private readonly key: KeyObject) {
    this.#public = key.type === "public" ? key : createPublicKey(key);
    this.#hash = key.asymmetricKeyType === "ed25519" ? null : "sha256";
    this.hint = createHash("sha256").update(this.#public.export({ format: "der", type: "spki" })).digest("base64");
  }

  /** Opens a private key. `origin` is the file or variable that holds it. */
  static open(pem: string, { passphrase = "", origin }: { passphrase?: string; origin?: string }): SigstoreKey {
    try {
      return new SigstoreKey(unseal(pem, passphrase));
    } catch (error) {
      throw new Failure(`cannot sign with the given key, ${origin}: ${messageOf(error)}`);
    }
  }

  static readPublic(file: string): SigstoreKey {
    const pem = publicKeyIn(file);
    try {
      return new SigstoreKey(createPublicKey(pem));
    } catch (error) {
      throw new Failure(`this public key is damaged: ${messageOf(error)}`, { location: { file } });
    }
  }

  sign(text: string): string {
    return sign(this.#hash, Buffer.from(text), this.key).toString("base64");
  }

  hasSigned(text: string, signature: string): boolean {
    try {
      return verify(this.#hash, Buffer.from(text), this.#public, Buffer.from(signature, "base64"));
    } catch {
      return false;
    }
  }
}
