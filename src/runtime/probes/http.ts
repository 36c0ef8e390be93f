import type { IncomingMessage } from "node:http";
import { Failure, messageOf } from "../../core/errors.ts";
import { abortable, until } from "../../core/poll.ts";
import { maskSecrets } from "../../core/secrets.ts";
import { excerpt } from "../../core/text.ts";
import type { Address } from "./tcp.ts";

const LARGEST_BODY = 8 * 1024 * 1024;
const ERROR_BODY_MS = 500;

/** One HTTP request. */
export interface HttpRequest {
  readonly path: string;
  readonly https?: boolean;
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  /** Whether to read the answer's body, or only a page's. Without it, an answer that never ends does no harm. */
  readonly readBody?: boolean | "html";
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

async function readBody(response: IncomingMessage): Promise<string> {
  const decoder = new TextDecoder();
  let body = "";
  for await (const chunk of response) {
    body += decoder.decode(chunk, { stream: true });
    if (body.length > LARGEST_BODY) throw new Error("the body is larger than the limit of 8 MiB");
  }
  return body;
}

async function startOfError(response: IncomingMessage, signal: AbortSignal): Promise<string> {
  if ((response.statusCode ?? 0) < 500) return "";
  const first = response[Symbol.asyncIterator]().next().then(({ value }) => String(value ?? ""), () => "");
  return await until({ deadline: performance.now() + ERROR_BODY_MS, signal }, (limit) => abortable(first, limit)) ?? "";
}

/** The start of a server error's body, as a line for a failure's details. */
export function errorBody({ status = 0, body = "" }: Partial<HttpAnswer>): string[] {
  const text = maskSecrets(body).replace(/<(style|script)\b[^]*?(<\/\1>|$)|<[^>]*>/gi, " ").replace(/\s+/g, " ").trim();
  return status >= 500 && text ? [`Its answer starts with ${excerpt(text, 300)}`] : [];
}

/** Sends a request straight to the address, and follows no redirect. Throws a Failure when no answer comes. */
export async function request({ host, port }: Address, wanted: HttpRequest): Promise<HttpAnswer> {
  const client = await loadHttpClient(wanted.https);
  const wait = { deadline: performance.now() + wanted.timeoutMs, signal: wanted.signal };
  const answer = await until(wait, async (signal) => {
    const path = wanted.path.replace(/[^!-~]+/g, encodeURIComponent);
    const { method, headers } = wanted;
    // Small embedded servers end header lines with a bare LF, which browsers accept.
    const lenient = { rejectUnauthorized: false, insecureHTTPParser: true };
    const outgoing = client.request({ host, port, path, method, headers, agent: false, ...lenient });
    try {
      const arrived = new Promise<IncomingMessage>((resolve, reject) => {
        outgoing.on("response", resolve).on("error", reject).end(wanted.body);
      });
      const response = (await abortable(arrived, signal)).on("error", () => {});
      const isRead = wanted.readBody === "html"
        ? /html/i.test(response.headers["content-type"] ?? "")
        : wanted.readBody;
      return {
        status: response.statusCode ?? 0,
        headers: response.headers,
        body: isRead ? await abortable(readBody(response), signal) : await startOfError(response, signal),
      };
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
