// Fills `{name}` into a step. Braces around anything else stay as they are, as JSON, regexes and shells need.

import { nearMiss } from "../../core/text.ts";
import type { TestStep } from "../../project/schema/step.ts";
import { CertainFailure } from "../../runtime/stall.ts";

/** The values that are known, and the names of all that some step captures. */
export interface Placeholders {
  readonly values: ReadonlyMap<string, string>;
  readonly names: readonly string[];
}

const PLACEHOLDER = /(?<![${])\{(\w+)\}/g;

type Encode = (value: string) => string;

const inPath: Encode = (value) => encodeURIComponent(value).replaceAll("%2F", "/");
const inForm: Encode = (value) => new URLSearchParams({ "": value }).toString().slice(1);
const inJson: Encode = (value) => JSON.stringify(value).slice(1, -1);

/** The forms that a value takes once it is filled in. */
export function spellingsOf(value: string): string[] {
  return [inPath, inJson, inForm, encodeURIComponent].map((encode) => encode(value));
}

function bodyEncoding({ body = "", headers = {} }: TestStep): Encode {
  if (/^\s*(\{\s*"|\[)/.test(body)) return inJson;
  const isForm = Object.values(headers).some((value) => value.includes("x-www-form-urlencoded"));
  return isForm ? encodeURIComponent : String;
}

/** A step with its placeholders filled in, each encoded for its place. */
export function filled(step: TestStep, { values, names }: Placeholders): TestStep {
  const valueOf = (name: string): string => {
    const value = values.get(name);
    if (value !== undefined) return value;
    const lack = name === "version" ? "the image has no version" : "no earlier step has captured it";
    throw new CertainFailure(`it needs {${name}}, and ${lack}`);
  };
  const fill = (text: string, encode: Encode = String, known = ["version", ...names]): string =>
    text.replace(PLACEHOLDER, (whole, name: string) => known.includes(name) ? encode(valueOf(name)) : whole);
  const each = (texts: Record<string, string>): Record<string, string> =>
    Object.fromEntries(Object.entries(texts).map(([key, text]) => [key, fill(text)]));
  const { http, headers, body, form, json, capture, contains, not_contains, exec, output, file, send, expect } = step;
  const argv = [...exec ?? [], file].join(" ");
  const secret = argv.matchAll(PLACEHOLDER).find(([, name]) => names.includes(name!))?.[1];
  if (secret) {
    throw new CertainFailure(`{${secret}} is a secret, so it cannot go into a command line; use an http step`);
  }
  // A request for a misspelt name would get the 404 that its check may well expect.
  for (const [typed, name] of [http, ...Object.values({ ...headers, ...form })].join(" ").matchAll(PLACEHOLDER)) {
    const meant = names.includes(name!) || name === "version" ? undefined : nearMiss(name!, names);
    if (meant) throw new CertainFailure(`no step captures ${typed}; did you mean {${meant}}?`);
  }
  return {
    ...step,
    http: http && fill(http, inPath),
    headers: headers && each(headers),
    // `{version}` is also a query in GraphQL.
    body: body && fill(body, bodyEncoding(step), /"query"\s*:/.test(body) ? [...names] : undefined),
    json: json && each(json),
    form: form && each(form),
    capture: capture && Object.fromEntries(
      Object.entries(capture).map((
        [name, from],
      ) => [name, { ...from, regex: from.regex && fill(from.regex, RegExp.escape) }]),
    ),
    contains: contains?.map((text) => fill(text)),
    not_contains: not_contains?.map((text) => fill(text)),
    exec: exec?.map((word) => fill(word)),
    output: output && fill(output, RegExp.escape),
    file: file && fill(file),
    send: send && fill(send),
    expect: expect && fill(expect),
  };
}
