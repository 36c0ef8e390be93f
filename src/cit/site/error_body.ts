import { maskSecrets } from "../../core/secrets.ts";
import { excerpt } from "../../core/text.ts";
import type { HttpAnswer } from "../../runtime/probes/http.ts";

/** The start of a server error's body, as a line for a failure's details. */
export async function errorBody({ status = 0, body = "" }: Partial<HttpAnswer>): Promise<string[]> {
  if (status < 500) return [];
  const { readHtml } = await import("./html.ts");
  // The space keeps a heading apart from the paragraph that follows it.
  const text = readHtml(maskSecrets(body).replaceAll("<", " <")).text.replace(/\s+/g, " ").trim();
  return text ? [`Its answer starts with ${excerpt(text, 300)}`] : [];
}
