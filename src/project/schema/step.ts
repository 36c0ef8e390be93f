import * as z from "zod/mini";
import {
  exitCode,
  key,
  lenient,
  list,
  map,
  note,
  port,
  regex,
  scalar,
  section,
  status,
  text,
  urlPath,
} from "./fields.ts";

const method = scalar("use an HTTP method such as GET or POST", {
  parse: (typed) => /^[a-z]+$/i.test(typed) ? typed.toUpperCase() : undefined,
  json: { type: "string" },
});

const hex = scalar("use pairs of hexadecimal digits, such as 00 01 ff", {
  parse: (typed) => /^\s*([\da-f]{2}\s*)+$/i.test(typed) ? typed.replace(/\s/g, "").toLowerCase() : undefined,
  json: { type: ["string", "integer"] },
});

const expectedJson = note(lenient(text, (value) => value ?? "null"), { type: ["string", "number", "boolean", "null"] });

const captures = map(text).check(z.refine(
  (paths) => Object.keys(paths).every((name) => /^\w+$/.test(name) && name !== "version"),
  "name each value with letters, digits and _, and not version",
));

const EXCHANGE = ["send", "send_hex", "expect", "expect_hex"];
const KEYS_OF_KIND = {
  http: ["method", "headers", "body", "status", "json", "contains", "capture"],
  exec: ["exit", "output"],
  file: ["contains"],
  tcp: EXCHANGE,
  udp: EXCHANGE,
};

/** The keys under `cit` that list steps. */
export const STEP_LISTS: readonly string[] = ["checks", "seed"];

/** The keys of which each step has one. */
export const STEP_KINDS: readonly string[] = Object.keys(KEYS_OF_KIND);

/** A key that belongs to another kind of step would be ignored, and the step would pass without it. */
function hasOneKind(step: object): boolean {
  return Object.entries(KEYS_OF_KIND).some(([kind, keys]) =>
    kind in step && Object.keys(step).every((name) => name === kind || keys.includes(name))
  );
}

/** One entry of `cit.seed` or `cit.checks`. */
export const step = section(() => ({
  http: key(urlPath, "Request this path."),
  method: key(method, "With `http`: the method. Default `GET`."),
  headers: key(map(text), "With `http`: request headers."),
  body: key(text, "With `http`: the request body."),
  status: key(status, "With `http`: the status. Default: below 400."),
  json: key(map(expectedJson), "With `http`: the values at paths such as `.app.version` or `.items[0]`."),
  capture: key(captures, "With `http`: JSON paths whose values later steps use as `{name}`."),
  contains: key(text, "With `http` or `file`: text that must occur."),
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
  z.refine(hasOneKind, "give a check one of http, exec or file, or tcp or udp, and only the keys that go with it"),
  z.refine((step) => !("send" in step && "send_hex" in step), "give it send or send_hex, and not both"),
  z.refine((step) => !step.udp || "send" in step || "send_hex" in step, "give a udp step send or send_hex"),
);

/** One validated step. */
export type TestStep = z.output<typeof step>;
