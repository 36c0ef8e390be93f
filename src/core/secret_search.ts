import { Buffer } from "node:buffer";

/** A value that must not be published, and the words that name it in a message. */
export interface Secret {
  readonly name: string;
  readonly value: string;
}

/** Each byte as one character, so that a pattern can match any bytes. */
function latin1(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("latin1");
}

/** A value as it is, in a URL, in JSON, and in base64 at each alignment, as git and npm store a login. */
function spellingsOf(value: string): string[] {
  const bytes = Buffer.from(value);
  const groups = (from: number): Uint8Array => bytes.subarray(from, bytes.length - (bytes.length - from) % 3);
  const texts = [value, encodeURIComponent(value), JSON.stringify(value).slice(1, -1)];
  return [...texts.map((text) => latin1(Buffer.from(text))), ...[0, 1, 2].map((from) => groups(from).toBase64())];
}

/** Looks for several secrets at once. */
export class SecretSearch {
  readonly #bySpelling: ReadonlyMap<string, Secret>;
  readonly #pattern: RegExp;
  readonly #longest: number;

  /** Of two secrets with the same value, the first gives the name. */
  constructor(readonly secrets: readonly Secret[]) {
    this.#bySpelling = new Map(
      secrets.toReversed().flatMap((secret) => spellingsOf(secret.value).map((text) => [text, secret] as const)),
    );
    const spellings = [...this.#bySpelling.keys()];
    this.#pattern = new RegExp(spellings.map((text) => RegExp.escape(text)).join("|") || "(?!)");
    this.#longest = Math.max(1, ...spellings.map(({ length }) => length));
  }

  /** Starts on a stream. The function takes each chunk in turn, and returns the first secret so far. */
  start(): (chunk: Uint8Array) => Secret | undefined {
    let tail = "";
    let found: Secret | undefined;
    const find = (text: string): Secret | undefined => this.#bySpelling.get(this.#pattern.exec(text)?.[0] ?? "");
    return (chunk) => {
      const text = latin1(chunk);
      found ??= find(tail + text.slice(0, this.#longest)) ?? find(text);
      tail = (tail + text.slice(-this.#longest)).slice(-this.#longest);
      return found;
    };
  }

  inText(text: string): Secret | undefined {
    return this.start()(Buffer.from(text));
  }
}
