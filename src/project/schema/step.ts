import * as z from "zod/mini";
import { listChoices } from "../../core/text.ts";
import { isRecord } from "../yaml.ts";
import {
  exitCode,
  flag,
  key,
  lenient,
  list,
  map,
  note,
  oneOrMore,
  pairs,
  port,
  regex,
  scalar,
  section,
  status,
  text,
  urlPath,
} from "./fields.ts";

const method = scalar(
  "use an HTTP method such as GET or POST",
  (typed) => /^[a-z]+$/i.test(typed) ? typed.toUpperCase() : undefined,
);

const hex = scalar(
  "use pairs of hexadecimal digits, such as 00 01 ff",
  (typed) => /^\s*([\da-f]{2}\s*)+$/i.test(typed) ? typed.replace(/\s/g, "").toLowerCase() : undefined,
  { type: ["string", "integer"] },
);

const expectedJson = note(lenient(text, (value) => value ?? "null"), { type: ["string", "number", "boolean", "null"] });

const textList = z.array(text, "use text or a list, with quotes around text that starts with [ or {");
const texts = note(oneOrMore(textList.check(z.minLength(1, "name some text"))), {
  type: ["string", "number", "boolean", "array"],
});

const captureKeys = section(() => ({ json: z.optional(text), regex: z.optional(regex), header: z.optional(text) }))
  .check(z.refine(
    ({ json, regex, header }) => json === undefined ? !!(regex || header) : !regex && !header,
    "use a JSON path such as .token, or a map with regex or header",
  ));

/** Where a value is captured from: a JSON path, or a regex on the body, or a header, or a regex on that. */
export type Capture = z.output<typeof captureKeys>;

const capture = note(
  lenient(captureKeys, (value) => typeof value === "string" ? { json: value } : value),
  { type: ["string", "object"] },
);

const captures = map(capture).check(z.refine(
  (paths) => Object.keys(paths).every((name) => /^\w+$/.test(name) && name !== "version"),
  "name each value with letters, digits and _, and not version",
));

const EXCHANGE = ["send", "send_hex", "expect", "expect_hex"];
const KEYS_OF_KIND = {
  http: ["method", "headers", "body", "form", "anonymous", "status", "json", "contains", "not_contains", "capture"],
  exec: ["exit", "output"],
  file: ["contains", "not_contains"],
  tcp: EXCHANGE,
  udp: EXCHANGE,
};

/** The keys under `cit` that list steps. */
export const STEP_LISTS: readonly string[] = ["checks", "seed"];

/** The keys of which each step has one. */
export const STEP_KINDS: readonly string[] = Object.keys(KEYS_OF_KIND);

/** A key that belongs to another kind of step would be ignored, and the step would pass without it. */
function kindFault(step: object): string | false {
  const [kind, keys] = Object.entries(KEYS_OF_KIND).find(([kind]) => kind in step) ?? [];
  if (!keys) return "give a check one of http, exec or file, or tcp or udp";
  const stray = Object.keys(step).filter((name) => !["name", kind, ...keys].includes(name));
  return stray.length > 0 && `${kind} takes no ${listChoices(stray)}, so give it only the keys that go with it`;
}

/** These checks run even on a step with a wrong value, so that all of its mistakes are told at once. */
function rule(faultOf: (step: object) => string | false): z.core.$ZodCheck<object> {
  return z.refine((step) => !faultOf(step), {
    error: ({ input }) => faultOf(input as object) || undefined,
    when: ({ value }) => isRecord(value),
  });
}

/** One entry of `cit.seed` or `cit.checks`. */
export const step = section(() => ({
  name: key(text, "What the results call the step. Default: what it does."),
  http: key(urlPath, "Request this path."),
  method: key(method, "With `http`: the method. Default `GET`, or `POST` with `form`."),
  headers: key(map(text), "With `http`: request headers."),
  body: key(text, "With `http`: the request body."),
  form: key(pairs, "With `http`: the fields of a form to post."),
  anonymous: key(flag, "With `http`: neither send nor keep the session's cookies."),
  status: key(status, "With `http`: the status. Default: below 400. Redirects are followed unless it names one."),
  json: key(map(expectedJson), "With `http`: the values at paths such as `.app.version` or `.items[0]`."),
  capture: key(captures, "With `http`: values for later steps, each from a JSON path, `{regex: …}` or `{header: …}`."),
  contains: key(texts, "With `http` or `file`: one or more texts that must occur."),
  not_contains: key(texts, "With `http` or `file`: one or more texts that must not occur."),
  exec: key(list(text).check(z.minLength(1, "name a command")), "Run this command in the container."),
  exit: key(exitCode, "With `exec`: the exit code. Default 0."),
  output: key(regex, "With `exec`: a regex that the output must match."),
  file: key(text, "This file must exist in the container."),
  tcp: key(port, "Connect to this TCP port from outside the container."),
  udp: key(port, "Send a datagram to this UDP port from outside the container."),
  send: key(text, "With `tcp` or `udp`: the text to send."),
  send_hex: key(hex, "With `tcp` or `udp`: the bytes to send."),
  expect: key(text, "With `tcp` or `udp`: text that the answer must contain."),
  expect_hex: key(hex, "With `tcp` or `udp`: bytes that the answer must contain."),
})).check(
  rule(kindFault),
  rule((step) => "body" in step && "form" in step && "give it body or form, and not both"),
  rule((step) => "send" in step && "send_hex" in step && "give it send or send_hex, and not both"),
  rule((step) => "udp" in step && !("send" in step || "send_hex" in step) && "give a udp step send or send_hex"),
);

/** One validated step. */
export type TestStep = z.output<typeof step>;

/** The method of a step's request. */
export function methodOf({ method, form }: TestStep): string {
  return method ?? (form ? "POST" : "GET");
}

/** Whether a step's request changes nothing. */
export function isReadingRequest(step: TestStep): boolean {
  return ["GET", "HEAD", "OPTIONS"].includes(methodOf(step));
}
