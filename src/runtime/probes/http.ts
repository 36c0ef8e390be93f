import type { IncomingMessage } from "node:http";
import { Failure, messageOf } from "../../core/errors.ts";
import { readLimited } from "../../core/http.ts";
import { abortable, until } from "../../core/poll.ts";
import type { Address } from "./tcp.ts";

/** The most bytes that are read of an app's answer. */
export const LARGEST_ANSWER = 8 * 1024 * 1024;
/** How much is read of a body whose start is enough, and how long that may take. */
const START = { bytes: 512 * 1024, errorMs: 500, pageMs: 5000 };

/** One HTTP request. */
export interface HttpRequest {
  readonly path: string;
  readonly https?: boolean;
  readonly method?: string;
  /** Their names are in lower case. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  /** Whether to read the answer's body, only a page's, or only the start of a page's, which need not ever end. */
  readonly readBody?: boolean | "html" | "start";
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

/** What a server answered. */
export interface HttpAnswer {
  readonly status: number;
  readonly headers: IncomingMessage["headers"];
  /** Without `readBody`, only the start of a server error's. */
  readonly body: string;
}

/** Loads the HTTP client. It is Node's, because `fetch` obeys proxy variables and cannot ignore a certificate. */
export function loadHttpClient(https?: boolean): Promise<Pick<typeof import("node:https"), "request">> {
  return https ? import("node:https") : import("node:http");
}

/** Whether an answer is a page. */
export function isHtml({ headers }: Pick<HttpAnswer, "headers">): boolean {
  return /html/i.test(headers["content-type"] ?? "");
}

/** Some servers compress a body without having been asked to. */
async function decompressed(response: IncomingMessage): Promise<AsyncIterable<Uint8Array>> {
  const encoding = response.headers["content-encoding"]?.toLowerCase() ?? "";
  if (!["gzip", "x-gzip", "deflate", "br"].includes(encoding)) return response;
  const [zlib, { pipeline }] = await Promise.all([import("node:zlib"), import("node:stream")]);
  // Flushing, unlike finishing, accepts the empty body of a HEAD or a 204.
  const unpacker = encoding === "br"
    ? zlib.createBrotliDecompress({ finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH })
    : zlib.createUnzip({ finishFlush: zlib.constants.Z_SYNC_FLUSH });
  // An error of either stream comes out of the one that is returned.
  return pipeline(response, unpacker, () => {});
}

async function decoded(bytes: Uint8Array, { headers }: IncomingMessage): Promise<string> {
  const { default: encodingOf } = await import("html-encoding-sniffer");
  const [, charset] = /charset="?([\w-]+)/i.exec(headers["content-type"] ?? "") ?? [];
  const encoding = encodingOf(bytes, { transportLayerEncodingLabel: charset, defaultEncoding: "UTF-8" });
  return new TextDecoder(encoding).decode(bytes);
}

async function readBody(response: IncomingMessage): Promise<string> {
  return await decoded(
    await readLimited(await decompressed(response), { limit: LARGEST_ANSWER, what: "the body" }),
    response,
  );
}

async function readStart(
  response: IncomingMessage,
  { ms, signal }: { ms: number; signal: AbortSignal },
): Promise<string> {
  const chunks: Uint8Array[] = [];
  const collect = async (): Promise<void> => {
    let size = 0;
    for await (const chunk of await decompressed(response)) {
      chunks.push(chunk);
      if ((size += chunk.length) >= START.bytes) break;
    }
  };
  // What has arrived still counts if the rest does not.
  await until({ deadline: performance.now() + ms, signal }, (limit) => abortable(collect().catch(() => {}), limit));
  return await decoded(Buffer.concat(chunks), response);
}

async function bodyOf(response: IncomingMessage, { readBody: part, timeoutMs, signal }: HttpRequest): Promise<string> {
  if (part === true || (part === "html" && isHtml(response))) return await abortable(readBody(response), signal);
  if ((response.statusCode ?? 0) >= 500) return await readStart(response, { ms: START.errorMs, signal });
  if (part !== "start" || !isHtml(response)) return "";
  return await readStart(response, { ms: Math.min(START.pageMs, timeoutMs / 2), signal });
}

/** Sends a request straight to the address, and follows no redirect. Throws a Failure when no answer comes. */
export async function request({ host, port }: Address, wanted: HttpRequest): Promise<HttpAnswer> {
  const client = await loadHttpClient(wanted.https);
  const wait = { deadline: performance.now() + wanted.timeoutMs, signal: wanted.signal };
  const answer = await until(wait, async (signal) => {
    const path = wanted.path.replace(/[^!-~]+/g, encodeURIComponent);
    const { method, body, headers: own = {} } = wanted;
    // Without a length, the body of a GET or a DELETE would not be read.
    const hasLength = body !== undefined && !("transfer-encoding" in own);
    const headers = { ...hasLength && { "content-length": Buffer.byteLength(body) }, ...own };
    // Small embedded servers end header lines with a bare LF, which browsers accept.
    const lenient = { rejectUnauthorized: false, insecureHTTPParser: true };
    const outgoing = client.request({ host, port, path, method, headers, agent: false, ...lenient });
    try {
      const arrived = new Promise<IncomingMessage>((resolve, reject) => {
        outgoing.on("response", resolve).on("error", reject).end(body);
      });
      const response = (await abortable(arrived, signal)).on("error", () => {});
      const { statusCode: status = 0 } = response;
      return { status, headers: response.headers, body: await bodyOf(response, { ...wanted, signal }) };
    } finally {
      outgoing.destroy();
    }
  }).catch((error: unknown) => {
    wanted.signal.throwIfAborted();
    throw new Failure(messageOf(error));
  });
  if (!answer) throw new Failure(`no complete answer in ${wanted.timeoutMs / 1000} s`);
  return answer;
}
