import { Buffer } from "node:buffer";
import { Failure, messageOf } from "./errors.ts";
import { isFile } from "./files.ts";
import { log } from "./log.ts";
import { retry, type Setback } from "./retry.ts";
import { env } from "./system.ts";
import { writeAll } from "./terminal.ts";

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
export class Unreachable extends Failure {
  /** `isTransient` is for a connection that was refused, cut or silent, as opposed to a wrong name or certificate. */
  constructor(message: string, readonly isTransient: boolean = false) {
    super(message);
  }
}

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
    if (output) writeAll(output, chunk);
    else parts.push(chunk);
    onChunk?.();
  }
  return Buffer.concat(parts);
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
    const isTransient = silent.signal.aborted || /refused|reset|closed|broken pipe|eof|timed out|temporary/.test(cause);
    throw new Unreachable(`cannot reach ${showUrl(url)}: ${cause}`, isTransient);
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
  { action, signal, isTransient = isTransientAnswer, isLasting }: {
    action: string;
    signal: AbortSignal;
    isTransient?(answer: Answer): boolean;
    isLasting?(failure: Unreachable): boolean;
  },
): Promise<Answer> {
  const attempt = (): Promise<Answer | Unreachable> =>
    send().catch((error: unknown) => error instanceof Unreachable ? error : Promise.reject(error));
  const setbackOf = (outcome: Answer | Unreachable): Setback | undefined => {
    if (outcome instanceof Unreachable) return isLasting?.(outcome) ? undefined : { cause: outcome.message };
    const pauseMs = Number(outcome.headers.get("retry-after")) * 1000 || 0;
    return isTransient(outcome) ? { cause: `it answered ${outcome.status}`, pauseMs } : undefined;
  };
  const outcome = await retry(attempt, { action, signal, setbackOf });
  if (outcome instanceof Unreachable) throw outcome;
  return outcome;
}

let client: Deno.HttpClient | undefined;

/** Deno knows only the public authorities, and a server may have a private one. */
export function trustingClient(): Deno.HttpClient {
  const bundle = [env("SSL_CERT_FILE") ?? "", "/etc/ssl/cert.pem", "/etc/ssl/certs/ca-certificates.crt"].find(isFile);
  return client ??= Deno.createHttpClient({ caCerts: bundle ? [Deno.readTextFileSync(bundle)] : [] });
}
