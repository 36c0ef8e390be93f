import { stripVTControlCharacters } from "node:util";
import { maskSecrets } from "../core/secrets.ts";

const ENTITIES: Readonly<Record<string, string>> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  '"': "&quot;",
  "'": "&#39;",
};
// deno-lint-ignore no-control-regex
const NOT_IN_XML = /[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/g;

/** Text that is already markup. */
export class Markup {
  constructor(readonly text: string) {}
}

/** What a template takes. */
export type Part = Markup | string | number | false | undefined | readonly Part[];

function render(part: Part): string {
  if (part instanceof Markup) return part.text;
  if (typeof part === "object") return part.map(render).join("");
  if (part === false || part === undefined) return "";
  const text = maskSecrets(stripVTControlCharacters(String(part))).toWellFormed().replace(NOT_IN_XML, "\ufffd");
  return text.replace(/[&<>"']/g, (char) => ENTITIES[char]!);
}

/** A template tag for HTML and XML, in which everything that is put in stays text. */
export function markup(literals: TemplateStringsArray, ...parts: readonly Part[]): Markup {
  return new Markup(literals.map((literal, index) => literal + render(parts[index])).join(""));
}
