import { boundedSearch } from "../../core/pattern.ts";
import { hideAppValue } from "../../core/secrets.ts";
import type { Capture } from "../../project/schema/step.ts";
import { isHtml } from "../../runtime/probes/http.ts";
import type { LastAnswer } from "../../runtime/probes/redirects.ts";
import { scalarAt } from "./json.ts";
import { spellingsOf } from "./placeholders.ts";

/** An answer, with its body as JSON if the step asks for that. */
type Source = LastAnswer & { readonly root: unknown };

/** A header of the last answer that has it, since a login often sets its own on a redirect. */
function headerOf(answer: LastAnswer, name: string): string {
  const values = [...answer.redirects, answer].map(({ headers }) => headers[name.toLowerCase()]);
  return [values.findLast(Boolean) ?? []].flat().join("\n");
}

async function valueOf(source: Source, { json, header, regex }: Capture): Promise<string | undefined> {
  if (json !== undefined) return scalarAt(source.root, json);
  const text = header === undefined ? source.body : headerOf(source, header);
  if (regex === undefined) return text;
  const match = (await boundedSearch(regex))(text);
  const value = match?.slice(1).find((group) => group !== undefined) ?? match?.[0];
  if (!value?.includes("&") || header !== undefined || !isHtml(source)) return value;
  hideAppValue(value);
  // A browser sends the `+` that a form's token has as `&#43;`.
  return (await import("../site/html.ts")).decodeEntities(value);
}

function placeOf({ json, header, regex }: Capture): string {
  if (json !== undefined) return `at ${json}`;
  return [regex && `matching /${regex}/`, header && `in the header ${header}`].filter(Boolean).join(" ");
}

/** Keeps values as secrets, and says which of them are missing. */
export async function captureValues(
  source: Source,
  { captures, into }: { captures: Readonly<Record<string, Capture>>; into: Map<string, string> },
): Promise<string[]> {
  const missing: string[] = [];
  for (const [name, capture] of Object.entries(captures)) {
    into.delete(name);
    const value = await valueOf(source, capture);
    if (value) {
      into.set(name, value);
      [value, ...spellingsOf(value)].forEach(hideAppValue);
    } else missing.push(`expected a value ${placeOf(capture)} to capture`);
  }
  return missing;
}
