import { Failure, messageOf } from "./errors.ts";
import { log } from "./log.ts";
import { sleep } from "./poll.ts";

const LONGEST_RETRY_AFTER_MS = 30_000;

/** The pauses before each new try of a request that failed for a transient reason. */
export const RETRY_PAUSES_MS: readonly number[] = [500, 1500, 4000];

/** A whole HTTP answer. */
export interface Answer {
  readonly status: number;
  readonly ok: boolean;
  readonly headers: Headers;
  readonly body: Uint8Array<ArrayBuffer>;
  text(): string;
}

/** A request, with its limits. */
export interface Download extends Pick<RequestInit, "method" | "body" | "redirect"> {
  readonly headers?: Readonly<Record<string, string>>;
  readonly client?: Deno.HttpClient;
  readonly signal: AbortSignal;
  /** How long the server may be silent. */
  readonly silenceMs: number;
  /** The most bytes that the answer may have. */
  readonly limit: number;
  /** Where to write a good answer's body, which is then not kept in memory. */
  readonly file?: string;
}

/** No answer came. */
export class Unreachable extends Failure {}

/** A URL as messages show it, without a password or a query. */
export function showUrl(url: string | URL): string {
  const parsed = URL.parse(url);
  return parsed ? parsed.origin + parsed.pathname : String(url);
}

/** Joins a stream's chunks, or writes them to `output`. Throws as soon as there are more than `limit` bytes of `what`. */
export async function readLimited(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  { limit, what, onChunk, output }: { limit: number; what: string; onChunk?(): void; output?: Deno.FsFile },
): Promise<Uint8Array<ArrayBuffer>> {
  const parts: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > limit) throw new Failure(`${what} is larger than the limit of ${limit / 2 ** 20} MiB`);
    if (output) { for (let at = 0; at < chunk.length;) at += output.writeSync(chunk.subarray(at)); }
    else parts.push(chunk);
    onChunk?.();
  }
  const whole = new Uint8Array(output ? 0 : size);
  parts.reduce((at, part) => (whole.set(part, at), at + part.length), 0);
  return whole;
}

/** Sends one request and reads its answer. Any status is a result. */
export async function download(url: string | URL, { silenceMs, limit, file, ...init }: Download): Promise<Answer> {
  const silent = new AbortController();
  let timer: ReturnType<typeof setTimeout> | undefined;
  const onChunk = (): void => {
    clearTimeout(timer);
    timer = setTimeout(() => silent.abort(new Error(`no answer in ${silenceMs / 1000} s`)), silenceMs);
  };
  try {
    onChunk();
    const response = await fetch(url, { ...init, signal: AbortSignal.any([init.signal, silent.signal]) });
    using output = file && response.ok ? Deno.createSync(file) : undefined;
    const body = await readLimited(response.body ?? [], { limit, what: showUrl(url), onChunk, output });
    const { status, ok, headers } = response;
    log.debug(`${init.method ?? "GET"} ${showUrl(url)}: ${status}`);
    return { status, ok, headers, body, text: () => new TextDecoder().decode(body) };
  } catch (error) {
    init.signal.throwIfAborted();
    if (error instanceof Failure) throw error;
    const cause = messageOf((error as Error).cause ?? error).replace(/^.*: /s, "").toLowerCase();
    throw new Unreachable(`cannot reach ${showUrl(url)}: ${cause}`);
  } finally {
    clearTimeout(timer);
  }
}

/** Whether an answer is worth another try. Docker Hub's pull quota lasts for hours. */
export function isTransientAnswer(answer: Answer): boolean {
  return [429, 500, 502, 503, 504].includes(answer.status) && !/pull rate limit/i.test(answer.text());
}

/** Repeats a request while it fails for a transient reason, waiting as long as the server asks. */
export async function withHttpRetries(
  send: () => Promise<Answer>,
  { action, signal, isTransient = isTransientAnswer }: {
    action: string;
    signal: AbortSignal;
    isTransient?(answer: Answer): boolean;
  },
): Promise<Answer> {
  for (const usual of RETRY_PAUSES_MS) {
    const answer = await send().catch((error: unknown) => error instanceof Unreachable ? error : Promise.reject(error));
    if (!(answer instanceof Unreachable) && !isTransient(answer)) return answer;
    const asked = answer instanceof Unreachable ? 0 : Number(answer.headers.get("retry-after")) * 1000 || 0;
    if (asked > LONGEST_RETRY_AFTER_MS) return answer as Answer;
    const pause = Math.max(usual, asked);
    const cause = answer instanceof Unreachable ? answer.message : `it answered ${answer.status}`;
    log.warn({ message: `cannot ${action} yet; trying again in ${pause / 1000} s`, details: [cause] });
    await sleep(pause, signal);
  }
  return await send();
}
