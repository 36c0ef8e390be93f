import { asFailure } from "../core/errors.ts";
import { download, showUrl, trustingClient, withHttpRetries } from "../core/http.ts";
import { log, toJson } from "../core/log.ts";
import { hideSecret } from "../core/secrets.ts";
import { env } from "../core/system.ts";
import { counted, shortened } from "../core/text.ts";
import { plainText } from "../core/blocks.ts";
import type { Summary, SummaryEntry } from "./summary.ts";

const VARIABLE = "DBUILD_WEBHOOK_URL";
const SILENCE_MS = 10_000;
const LONGEST_LINE = 200;
/** In characters. Slack takes more, but splits such a message. */
const LONGEST = { discord: 2000, slack: 3000 };

function nameOf({ project, image, arch }: SummaryEntry): string {
  return (image?.replace(/^.*\//, "") ?? project) + (arch && arch !== "amd64" ? ` (${arch})` : "");
}

function lineOf(image: SummaryEntry): string {
  const { result, version, previous_version: before, mended = [], error } = image;
  const name = nameOf(image);
  if (result !== "published") return `${result} ${name}: ${error}`;
  const versions = before && before !== version ? `${before} → ${version}` : version ?? "";
  return `published ${name} ${versions}${
    mended.length > 0 ? `, fixes ${counted(mended.length, "advisory")}: ${mended.join(", ")}` : ""
  }`;
}

/** A headline, and then a line for each image that matters. Failures come first, so that no size limit cuts them. */
function linesOf({ images, error }: Summary): string[] {
  // A patch that stands in for a new version is told twice: as a failure, and with what it has fixed.
  const entries = images.flatMap((image): SummaryEntry[] =>
    image.waiting_version && image.result !== "failed" ? [{ ...image, result: "failed" }, image] : [image]
  );
  const groups = (["failed", "published", "blocked"] as const).map((wanted) =>
    entries.filter(({ result }) => result === wanted)
  );
  const counts = groups.flatMap((group) => group[0] ? [`${group.length} ${group[0].result}`] : []);
  const failure = error && groups[0]!.length === 0 ? [`the run failed: ${error}`] : [];
  const warnings = images.flatMap((image) => (image.warnings ?? []).map((text) => `warning ${nameOf(image)}: ${text}`));
  const [failed = [], ...others] = groups.map((group) => group.map(lineOf));
  const headline = [...failure, ...counts, ...warnings.length > 0 ? [counted(warnings.length, "warning")] : []];
  return [`dbuild: ${headline.join(", ")}`, ...failed, ...warnings, ...others.flat()];
}

/** As many whole lines as fit. A zero-width space keeps text from an image from mentioning anyone. */
function fitted(result: Summary, { limit, escape }: { limit: number; escape(line: string): string }): string {
  const lines = linesOf(result).map((line) =>
    escape(shortened(plainText(line), LONGEST_LINE).toWellFormed()).replaceAll("@", "@\u200b")
  );
  const upTo = (count: number): string =>
    [...lines.slice(0, count), ...count < lines.length ? [`and ${lines.length - count} more`] : []].join("\n");
  let count = 1;
  while (count < lines.length && upTo(count + 1).length <= limit) count++;
  return upTo(count);
}

/** What to post to an address; undefined for a run that has published nothing and left nothing wrong. */
export function messageFor(result: Summary, { hostname, pathname }: URL): object | undefined {
  if (!result.error && !result.images.some(({ result, warnings }) => result === "published" || warnings?.length)) {
    return undefined;
  }
  const isDiscord = /(^|\.)discord(app)?\.com$/.test(hostname);
  if (/(^|\.)slack(-gov)?\.com$/.test(hostname) || (isDiscord && pathname.endsWith("/slack"))) {
    const escape = (line: string): string =>
      line.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
    return { text: fitted(result, { limit: isDiscord ? LONGEST.discord : LONGEST.slack, escape }), mrkdwn: false };
  }
  if (!isDiscord) return result;
  const escape = (line: string): string => line.replace(/[\\*`~|[\]<]|(?<![A-Za-z0-9])_/g, "\\$&");
  return { content: fitted(result, { limit: LONGEST.discord, escape }), allowed_mentions: { parse: [] } };
}

/** Posts one message to the webhook, if there is one. It only warns, and also works after the run was stopped. */
export async function notify(result: Summary): Promise<void> {
  const address = env(VARIABLE);
  if (!address) return;
  const url = URL.parse(address);
  if (!url || !/^https?:$/.test(url.protocol)) return log.warn(`${VARIABLE} is not an http or https address`);
  hideSecret(showUrl(url));
  const message = messageFor(result, url);
  if (!message) return;
  const signal = new AbortController().signal;
  const request = {
    method: "POST",
    body: toJson(message),
    headers: { "content-type": "application/json" },
    redirect: "manual",
    client: url.protocol === "https:" ? trustingClient() : undefined,
    silenceMs: SILENCE_MS,
    limit: 2 ** 20,
    signal,
  } as const;
  // After any other failure, the message may have arrived.
  const retrying = {
    action: `post to ${VARIABLE}`,
    signal,
    isTransient: ({ status }: { status: number }) => status === 429,
    isLasting: () => true,
  };
  const answer = await withHttpRetries(() => download(url, request), retrying).catch(asFailure);
  if (answer instanceof Error) log.warn(`cannot post to ${VARIABLE}: ${answer.message}`);
  else if (!answer.ok) log.warn(`cannot post to ${VARIABLE}: HTTP ${answer.status}`);
}
