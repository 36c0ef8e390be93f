import { CacheEntry, Memo } from "./cache.ts";
import { Semaphore } from "./concurrency.ts";
import { Failure } from "./errors.ts";
import {
  type Answer,
  download,
  isTransientAnswer,
  showUrl,
  trustingClient,
  Unreachable,
  withHttpRetries,
} from "./http.ts";
import { hideSecret } from "./secrets.ts";

const REQUESTS_PER_HOST = 4;
const SILENCE_MS = 20_000;

/** A document on the web, and what to keep of it. */
export interface WebDocument<T> {
  readonly url: string;
  /** Names its folder in the cache. */
  readonly kind: string;
  /** The most bytes that it may have. */
  readonly limit: number;
  /** How long a cached copy is used without asking the server. */
  readonly freshMs?: number;
  /** Ask only once, and give up after this long. */
  readonly hurryMs?: number;
  readonly token?: string;
  readonly signal: AbortSignal;
  /** Throws if the content is unfit, which leaves the cached copy as it is. */
  parse(content: Blob): Promise<T>;
}

/** No server could be asked. */
export class Offline<T> extends Unreachable {
  constructor(message: string, readonly cached?: { readonly value: T; readonly ageMs: number }) {
    super(message);
  }
}

/** The server has no such document, or will not show it. */
export class NotServed extends Failure {}

interface Stored<T> {
  readonly value: T;
  readonly validators: Readonly<Record<string, string>>;
}

const hosts = new Memo<{ slots: Semaphore; exhausted?: Answer }>();

function isRateLimited({ status, headers }: Answer): boolean {
  return status === 429 || (status === 403 && headers.get("x-ratelimit-remaining") === "0");
}

async function ask<T>(document: WebDocument<T>, headers: Readonly<Record<string, string>>): Promise<Answer> {
  const { url, limit, hurryMs, signal } = document;
  const host = hosts.get(new URL(url).origin, () => ({ slots: new Semaphore(REQUESTS_PER_HOST) }));
  const client = url.startsWith("https:") ? trustingClient() : undefined;
  const options = { headers, limit, silenceMs: SILENCE_MS, client };
  if (hurryMs) {
    return await download(url, { ...options, signal: AbortSignal.any([signal, AbortSignal.timeout(hurryMs)]) })
      .catch((error: unknown) => {
        if (signal.aborted || error instanceof Failure) throw error;
        throw new Unreachable(`cannot reach ${showUrl(url)}: no whole answer in ${hurryMs / 1000} s`);
      });
  }
  // The turn is held through the pauses, so that a host that asks us to slow down gets no other request instead.
  return await host.slots.run(async () => {
    const action = `read ${showUrl(url)}`;
    const answer = host.exhausted ??
      await withHttpRetries(() => download(url, { ...options, signal }), { action, signal });
    if (isRateLimited(answer)) host.exhausted = answer;
    return answer;
  });
}

function validatorsOf({ headers }: Answer): Record<string, string> {
  const [tag, time] = [headers.get("etag"), headers.get("last-modified")];
  return { ...tag && { "if-none-match": tag }, ...time && { "if-modified-since": time } };
}

/** Reads a document through the cache, with a conditional request. Throws `Offline` if the server cannot be asked. */
export async function fetchCached<T>(document: WebDocument<T>): Promise<T> {
  const { url, freshMs = 0, token } = document;
  const parsed = URL.parse(url);
  hideSecret(parsed?.password);
  if (!parsed || !/^https?:$/.test(parsed.protocol)) throw new Failure(`"${url}" is not an http or https address`);
  const entry = new CacheEntry<Stored<T>>(document.kind, url);
  const cached = entry.read();
  if (cached && cached.ageMs > -1000 && cached.ageMs < freshMs && freshMs > 0) return cached.value.value;

  const offline = (message: string): Offline<T> =>
    new Offline(message, cached && { ...cached, value: cached.value.value });
  const send = (login?: string): Promise<Answer> =>
    ask(document, { ...cached?.value.validators, ...login && { authorization: `Bearer ${login}` } })
      .catch((error: unknown) => Promise.reject(error instanceof Unreachable ? offline(error.message) : error));
  const first = await send(token);
  // A token that the server does not know must not hide a public document.
  const answer = token && first.status === 401 ? await send() : first;
  const isUnchanged = answer.status === 304 && cached;
  if (!answer.ok && !isUnchanged) {
    const hint = isRateLimited(answer) ? ", its rate limit is used up" : "";
    const message = `cannot read ${showUrl(url)}: HTTP ${answer.status}${hint}`;
    throw isTransientAnswer(answer) ? offline(message) : new NotServed(message);
  }
  const stored = isUnchanged
    ? cached.value
    : { value: await document.parse(new Blob([answer.body])), validators: validatorsOf(answer) };
  entry.write(stored);
  return stored.value;
}
